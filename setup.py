"""Compile the kernels. GLMBX_OPENMP=0 leaves OpenMP out; GLMBX_DEBUG=1 adds bounds checks and sanitizers."""

import multiprocessing
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

DEBUG = os.environ.get("GLMBX_DEBUG") == "1"
JOBS = min(os.cpu_count() or 1, 8)
# GCC's warning is about Cython's own traceback variables, and clang does not know it.
LANGUAGE = ["-std=c++17", "-Wno-maybe-uninitialized", "-Wno-unknown-warning-option"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined"] if DEBUG else []
OPTIMISATION = ["-O1", "-g1", "-D_GLIBCXX_ASSERTIONS"] if DEBUG else ["-O3", "-g0"]
OPTIMISATION += [flag for flag in os.environ.get("CXXFLAGS", "").split() if flag.startswith("-O")]
# No fused multiply-add, so that the nodes of a mixed cluster round alike. The others change no result.
ARITHMETIC = ["-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
# conda's, Homebrew's on Apple silicon and on Intel, and MacPorts'. The star is "include" or "lib".
LIBOMP_FOLDERS = [
    f"{sys.prefix}/*",
    "/opt/homebrew/opt/libomp/*",
    "/usr/local/opt/libomp/*",
    "/opt/local/*/libomp",
]


class BuildKernels(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or JOBS

    def build_extensions(self) -> None:
        wanted = os.environ.get("GLMBX_OPENMP") != "0"
        flags = next((pair for pair in openmp_flags() if wanted and self.builds_with(*pair)), None)
        if flags:
            for extension in self.extensions:
                extension.extra_compile_args = [*extension.extra_compile_args, *flags[0]]
                extension.extra_link_args = [*extension.extra_link_args, *flags[1]]
        else:
            print("glmbx: building without OpenMP; the kernels will run on one thread", file=sys.stderr)
        super().build_extensions()

    def builds_with(self, compiling: list[str], linking: list[str]) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.c")
            probe.write_text("#include <omp.h>\nint main(void) { return omp_get_max_threads() < _OPENMP; }\n")
            try:
                objects = self.compiler.compile([str(probe)], folder, extra_postargs=compiling)
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=linking)
            except (CompileError, LinkError):
                return False
        return True


def openmp_flags() -> Iterator[tuple[list[str], list[str]]]:
    """Flags to try, for compiling and for linking."""
    yield ["-fopenmp"], ["-fopenmp"]
    # Apple's clang takes the flag only through its preprocessor, and comes without the runtime.
    apple = ["-Xpreprocessor", "-fopenmp"]
    yield apple, ["-lomp"]  # wherever CPPFLAGS and LDFLAGS point
    for pattern in LIBOMP_FOLDERS:
        include, lib = pattern.replace("*", "include"), pattern.replace("*", "lib")
        if Path(include, "omp.h").exists():
            yield [*apple, f"-I{include}"], [f"-L{lib}", f"-Wl,-rpath,{lib}", "-lomp"]


def kernel(source: Path) -> Extension:
    return Extension(
        ".".join(source.relative_to("src").with_suffix("").parts),
        [str(source)],
        language="c++",
        extra_compile_args=[*LANGUAGE, *OPTIMISATION, *ARITHMETIC, *SANITIZERS],
        extra_link_args=[*SANITIZERS],
    )


# Cython's memoryview code is compiled once, into this module, instead of into every kernel.
shared_utility = Extension("glmbx._cyutility", [], extra_compile_args=[*OPTIMISATION])

# A worker that is not forked would run this file again. Python 3.14 no longer forks by default.
if sys.platform == "linux":
    multiprocessing.set_start_method("fork", force=True)

setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [shared_utility, *map(kernel, sorted(Path("src").rglob("*.pyx")))],
        shared_utility_qualified_name=shared_utility.name,
        build_dir="build/debug" if DEBUG else "build/release",
        include_path=["src"],
        nthreads=JOBS if multiprocessing.get_start_method() == "fork" else 0,
        compiler_directives={
            "language_level": 3,
            "boundscheck": DEBUG,
            "initializedcheck": DEBUG,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
)
