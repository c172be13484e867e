"""Compile the kernels. GLMBX_OPENMP=0 leaves OpenMP out; GLMBX_DEBUG=1 adds bounds checks and sanitizers."""

import os
import sys
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

DEBUG = os.environ.get("GLMBX_DEBUG") == "1"
# The warning is about Cython's own traceback variables.
LANGUAGE = ["-std=c++17", "-Wno-maybe-uninitialized"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined"] if DEBUG else []
OPTIMISATION = ["-O1", "-g1", "-D_GLIBCXX_ASSERTIONS"] if DEBUG else ["-O3", "-g0"]
# No fused multiply-add, so that the nodes of a mixed cluster round alike.
ARITHMETIC = ["-ffp-contract=off", "-fno-math-errno"]


class BuildKernels(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or min(os.cpu_count() or 1, 8)

    def build_extensions(self) -> None:
        if os.environ.get("GLMBX_OPENMP") != "0" and self.compiler_has_openmp():
            for extension in self.extensions:
                extension.extra_compile_args.append("-fopenmp")
                extension.extra_link_args.append("-fopenmp")
        else:
            print("glmbx: building without OpenMP; the kernels will run on one thread", file=sys.stderr)
        super().build_extensions()

    def compiler_has_openmp(self) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.c")
            probe.write_text("#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n")
            try:
                objects = self.compiler.compile([str(probe)], folder, extra_postargs=["-fopenmp"])
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=["-fopenmp"])
            except (CompileError, LinkError):
                return False
        return True


def kernel(source: Path) -> Extension:
    return Extension(
        ".".join(source.relative_to("src").with_suffix("").parts),
        [str(source)],
        language="c++",
        extra_compile_args=[*LANGUAGE, *OPTIMISATION, *ARITHMETIC, *SANITIZERS],
        extra_link_args=[*SANITIZERS],
    )


setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [kernel(source) for source in sorted(Path("src").rglob("*.pyx"))],
        build_dir="build/debug" if DEBUG else "build/release",
        include_path=["src"],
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
