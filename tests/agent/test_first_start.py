"""Compiling the kernels: elsewhere, once, and in sight."""

import importlib

from agent.running import kernels
from agent.running.compile_progress import show_progress

SOURCE = """
import numba
@numba.njit(cache=True)
def one(): return 1
@numba.njit(cache=True)
def two(): return 2
def first(): one()
def second(): two()
"""


def test_kernels_are_compiled_by_other_processes_and_only_loaded_here(
    tmp_path, monkeypatch, capsys
):
    (tmp_path / "two_kernels.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("two_kernels")
    kernels.load(module.first, beside=lambda: [module.second])
    assert "100%" in capsys.readouterr().err and not module.two.signatures
    kernels.load(module.second)
    assert capsys.readouterr() == ("", "")
    assert [sum(k.stats.cache_hits.values()) for k in (module.one, module.two)] == [1, 1]


def test_progress_rises_with_each_kernel_and_reaches_the_end_only_at_the_end(capsys):
    def compiled():
        yield from "aabbcdefghijkl"
        lines = capsys.readouterr().err.splitlines()
        assert [line.split()[-1] for line in lines[1:]] == ["20%", "40%", "60%", "80%"]

    show_progress(compiled(), 10)
    assert capsys.readouterr() == ("", f"[{'#' * 25}] 100%\n")
