"""Hatch's build hook: puts compiled kernels into a wheel, so that no first run waits for them.

BUILD_KERNELS is `portable` (the default), `native` for the building machine's processor, or `none`.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# x86-64-v3, which servers and laptops have had since about 2015.
_COMMON_FEATURES = (
    "64bit avx avx2 bmi bmi2 cmov crc32 cx16 cx8 f16c fma fxsr lzcnt mmx movbe popcnt sahf "
    "sse sse2 sse3 sse4.1 sse4.2 ssse3 xsave"
)
_KEPT = ("NUMBA_CACHE_DIR", "NUMBA_BOUNDSCHECK")  # so that a test's wheel reuses its kernels


class KernelHook(BuildHookInterface):
    _folder: Path | None = None

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        target = os.environ.get("BUILD_KERNELS") or "portable"
        if target not in ("portable", "native", "none"):
            raise ValueError(f"BUILD_KERNELS must be portable, native or none, not {target!r}")
        if version == "editable" or target == "none":
            return
        self.app.display_info("Compiling kernels, which takes a minute or two")
        self._folder, root = Path(tempfile.mkdtemp()), Path(self.root)
        variables = {
            name: text
            for name, text in os.environ.items()
            if not name.startswith(("REPSTREAM_", "NUMBA_")) or name in _KEPT
        }
        paths = [str(root / "stream"), *filter(None, [os.environ.get("PYTHONPATH")])]
        variables["PYTHONPATH"] = os.pathsep.join(paths)  # pip's own holds the build's packages
        if target == "portable":
            variables |= {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": _portable_features()}
        command = [sys.executable, root / "scripts" / "compile_kernels.py", "kernels"]
        subprocess.run(command, cwd=self._folder, env=variables, check=True)
        build_data["force_include"][str(self._folder / "kernels")] = "repstream/native/machine_code"
        build_data.update(infer_tag=True, pure_python=False)  # they suit one Python and platform

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if self._folder:
            shutil.rmtree(self._folder)


def _portable_features() -> str:
    """The kernels are run as they are built, so they can use only what this processor has too."""
    from llvmlite.binding import get_host_cpu_features

    try:
        here = get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell on every system
        return ""
    return ",".join(f"+{name}" for name in _COMMON_FEATURES.split() if here.get(name))
