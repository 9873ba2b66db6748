"""The integer programs as free-format MPS, for other solvers."""

from collections.abc import Iterator

from rabs_gym.baselines.oracles.integer.ilp import env_program
from rabs_gym.baselines.oracles.integer.program import Program
from rabs_gym.baselines.oracles.p1.paper_ilp import all_flights, p1_program
from rabs_gym.baselines.oracles.p1.route import nodes_of
from rabs_gym.problem.instance import Instance, checked_instance
from rabs_gym.support import files
from rabs_gym.support.errors import RabsError

MOST_EXPORTED = 2_000_000
_END_OF_INTEGERS = " MARKER 'MARKER' 'INTEND'"


def save_mps(instance: Instance, path: files.PathLike, method: str = "ilp") -> None:
    """Write the integer program of "ilp" or "paper-ilp" as an MPS file.

    The file minimises the negated traffic, since not every reader understands a maximum.
    """
    if method == "ilp":
        program = env_program(checked_instance(instance), MOST_EXPORTED)
    elif method == "paper-ilp":
        nodes = nodes_of(checked_instance(instance))
        flights = all_flights(nodes, MOST_EXPORTED)
        program = None if flights is None else p1_program(nodes, flights)
    else:
        raise RabsError(f"{method!r} has no integer program to export. Use ilp or paper-ilp.")
    if program is None:
        raise RabsError(
            f"The program would have more than {MOST_EXPORTED:,} variables, too many to export. "
            "Shorten the horizon, or lower top_k."
        )
    with files.atomic(path) as scratch, scratch.open("w", encoding="ascii") as file:
        file.writelines(f"{line}\n" for line in _lines(program, method))


def _lines(program: Program, title: str) -> Iterator[str]:
    names = [
        "_".join(map(str, (prefix, *indices)))
        for prefix, block in program.labels
        for indices in block.tolist()
    ]
    owners, fleet = program.owners, program.owners.max() + 1
    spares = [f"spare_mj_{rabs}" for rabs in range(fleet)] if fleet > 1 else ["spare_mj"]
    blocks = [("E", "balance", program.balance)]
    if program.fractions:
        spares, blocks = [], [*blocks, ("L", "battery", program.battery)]
    if program.cover is not None:
        blocks.append(("L", "cover", program.cover))
    yield from (f"NAME rabs-gym-{title}", "ROWS", " N minus_traffic")
    yield from (f" L {spare}" for spare in spares)
    for sense, prefix, matrix in blocks:
        yield from (f" {sense} {prefix}_{row}" for row in range(matrix.shape[0]))
    yield from ("COLUMNS", " MARKER 'MARKER' 'INTORG'")
    for column, name in enumerate(names):
        if column == len(names) - program.fractions:
            yield _END_OF_INTEGERS
        if program.traffic[column]:
            yield f" {name} minus_traffic {-float(program.traffic[column])!r}"
        if spares and program.cost_mj[column]:
            yield f" {name} {spares[owners[column]]} {program.cost_mj[column]:.17g}"
        for _, prefix, matrix in blocks:
            for entry in range(matrix.indptr[column], matrix.indptr[column + 1]):
                yield f" {name} {prefix}_{matrix.indices[entry]} {matrix.data[entry]:.17g}"
    yield from (*[_END_OF_INTEGERS] * (not program.fractions), "RHS")
    yield from (f" RHS {spare} {program.spare_mj:.17g}" for spare in spares)
    for prefix, sides in (("balance", program.supply), ("battery", program.battery_j)):
        values = enumerate(() if sides is None else sides)
        yield from (f" RHS {prefix}_{row} {value:.17g}" for row, value in values if value)
    yield "BOUNDS"
    yield from (f" UP BOUND {name} 1" for name in names)
    yield "ENDATA"
