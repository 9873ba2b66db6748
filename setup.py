"""Installs the three top-level folders as one package. All else is in pyproject.toml."""

import sys
from pathlib import Path

from setuptools import find_packages, setup

FOLDERS = {"rabs_gym": "rabs_gym", "rabs_gym.agents": "agents", "rabs_gym.baselines": "baselines"}
packages = {*FOLDERS}
for package, folder in FOLDERS.items():
    packages.update(f"{package}.{below}" for below in find_packages(folder))

# Type checkers cannot follow the import hook that an editable install makes of a mapping. They do
# follow a plain folder, so use the one whose links lay the package out, if the checkout has links.
linked = "editable_wheel" in sys.argv and Path(".editable/rabs_gym/agents").is_dir()
setup(packages=sorted(packages), package_dir={"": ".editable"} if linked else FOLDERS)
