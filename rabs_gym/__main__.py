"""`python -m rabs_gym` is the `rabs` command."""

from rabs_gym.cli import main

if __name__ == "__main__":
    main(prog_name="rabs")
