"""What a solver returns."""

from dataclasses import asdict, dataclass

from rabs_gym import files

_FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A feasible way through an instance, and how good it is known to be.

    Attributes:
        actions: One for each epoch. They replay in the env, and none is refused.
        served: The traffic that they serve.
        energy_j: All the energy that they use, sleep and grasp included.
        upper_bound: No plan for `problem` serves more.
        optimal: Whether this plan is proven best for `problem`.
        method: The solver.
        problem: What `upper_bound` and `optimal` refer to. "env" allows every action of the env.
            "P1" is the paper's problem, which serves only each epoch's best site; a policy can
            beat its bound.
    """

    actions: tuple[int, ...]
    served: float
    energy_j: float
    upper_bound: float
    optimal: bool
    method: str
    problem: str = "env"

    def save(self, path: files.PathLike) -> None:
        """Write the plan as versioned JSON."""
        files.save_json(path, "plan", _FORMAT_VERSION, asdict(self))

    @classmethod
    def load(cls, path: files.PathLike) -> "Plan":
        """Read a file written by `save`."""
        fields = files.load_json(path, "plan", _FORMAT_VERSION)
        with files.reading(path, "plan"):
            return cls(**fields | {"actions": tuple(fields["actions"])})
