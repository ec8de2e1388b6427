"""Builds ext/*.pyx into ecoagents._ext. Everything else is declared in pyproject.toml."""

import shutil
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

# Cython finds a .pxd file by its module's dotted name, so the sources are compiled from a copy
# that is laid out like the package. This also keeps the generated C out of ext/.
STAGE = Path("build", "cython")
PACKAGE = STAGE / "ecoagents" / "_ext"
shutil.copytree("ext", PACKAGE, dirs_exist_ok=True)
for folder in (PACKAGE, PACKAGE.parent):
    if not (folder / "__init__.py").exists():
        (folder / "__init__.py").touch()

# No -march=native, which makes wheels that crash elsewhere, and no -ffast-math, which changes the
# whole process. Without fused multiply-adds, a seed rounds alike on every processor.
FLAGS = ["/O2"] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off"]

extensions = [
    Extension(
        f"ecoagents._ext.{source.stem}",
        [str(PACKAGE / source.name)],
        include_dirs=["ext", numpy.get_include()],
        library_dirs=[str(Path(numpy.__file__).parent / "random" / "lib")],
        libraries=["npyrandom"] + ([] if sys.platform == "win32" else ["m"]),
        depends=[str(header) for header in Path("ext").glob("*.h")],
        extra_compile_args=FLAGS,
    )
    for source in sorted(Path("ext").glob("*.pyx"))
]

# Cython's own helpers would be most of every module. Here they are compiled once for all, and
# quickly, as no inner loop calls them.
helpers = Extension(
    "ecoagents._ext._helpers",
    [str(PACKAGE / "_helpers.c")],
    extra_compile_args=[] if sys.platform == "win32" else ["-O1", "-g0"],
)

setup(
    ext_modules=cythonize(
        [*extensions, helpers],
        include_path=[str(STAGE)],
        shared_utility_qualified_name=helpers.name,
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": True}},
)
