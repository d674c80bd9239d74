#!/usr/bin/env python3
"""Times a simcpu binary beside herd7, litmus7 and GenMC, and prints the figures for docs/performance.md.

The peers are used when they are on PATH. Run it on an idle machine with at least two cores.
"""
import argparse
import functools
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROGRAMS, EXAMPLES = ROOT / "benches/programs", ROOT / "isa/programs"

SB = """X86_64 SB
{ }
 P0            | P1            ;
 movl $1,(x)   | movl $1,(y)   ;
 movl (y),%eax | movl (x),%eax ;
exists (0:rax=0 /\\ 1:rax=0)
"""


class Timed:
    """The best wall time of some runs of a command, with its peak memory and its output."""

    def __init__(self, *command, runs=5, statuses=(0, 3)):
        self.command, self.seconds = [str(word) for word in command], float("inf")
        self.cpu_seconds, self.statuses = float("inf"), statuses
        for _ in range(runs):
            self.run()

    def run(self):
        with tempfile.TemporaryFile() as output:
            began = time.perf_counter()
            child = subprocess.Popen(self.command, stdout=output, stderr=subprocess.DEVNULL)
            _, status, usage = os.wait4(child.pid, 0)
            self.seconds = min(self.seconds, time.perf_counter() - began)
            self.cpu_seconds = min(self.cpu_seconds, usage.ru_utime + usage.ru_stime)
            if os.waitstatus_to_exitcode(status) not in self.statuses:
                raise SystemExit(f"failed: {self.command[:3]}")
            output.seek(0)
            self.output, self.megabytes = output.read().decode(), usage.ru_maxrss / 1024


class Run(Timed):
    """A simulation, which `in_turn` times."""

    def __init__(self, simcpu, path, model, iterations, jobs, *flags):
        super().__init__(simcpu, "run", path, "--mem", model, "--iters", iterations, "--jobs", jobs, "--format", "json", *flags, runs=0)
        self.iterations = iterations

    @property
    def rate(self):
        return self.iterations / self.seconds


class Pair(Run):
    """Two processes at once, with half of the iterations each: the most that the host's second core can add."""

    def __init__(self, simcpu, path, model, iterations):
        super().__init__(simcpu, path, model, iterations // 2, 1)
        self.iterations = iterations

    def run(self):
        began = time.perf_counter()
        for child in [subprocess.Popen(self.command, stdout=subprocess.DEVNULL) for _ in range(2)]:
            child.wait()
        self.seconds = min(self.seconds, time.perf_counter() - began)


def in_turn(*runs, rounds=7):
    """Times commands that are to be compared by turns, so that a slow spell of the host hits them all."""
    for _ in range(rounds):
        for each in runs:
            each.run()
    return runs


def row(work, figure, peer="", ratio="", target="", is_met=None):
    print(f"| {work} | {figure} | {peer} | {ratio} | {target} | {'' if is_met is None else 'yes' if is_met else 'no'} |", flush=True)


def against(work, figure, ours, peer, theirs, times):
    """A row whose target is `times` the speed of a peer, which may be absent."""
    ratio = theirs and ours / theirs
    row(work, figure, peer if theirs else "not on PATH", f"{ratio:,.{2 if ratio < 10 else 0}f}×" if ratio else "", f"{times}×", ratio and ratio >= times)


def beside_tso(work, rmo, tso):
    row(f"{work} under `rmo`", millions(rmo), f"`tso`, {millions(tso)}", f"{tso / rmo:.2g}× slower", "3×", tso / rmo <= 3)


def duration(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def millions(rate):
    return f"{rate / 1e6:.3g} M/s"


def ring(folder, cores):
    data = "".join(f".align 64\nx{core}: .word 0\n" for core in range(cores))
    text = "".join(f"P{core}: mov 1, %l0\nst %l0, [x{core}]\nld [x{(core + 1) % cores}], %o0\n" for core in range(cores))
    path = folder / f"ring-{cores}.s"
    path.write_text(f"!@ observe 0:%o0 1:%o0\n.data\n{data}.text\n{text}")
    return path


def real_threads(simcpu):
    def run(name, *flags):
        timed = Timed(simcpu, "run", EXAMPLES / name, "--engine", "threads", "--iters", 200_000, "--format", "json", *flags, runs=3)
        return 2e5 / timed.seconds, json.loads(timed.output)

    idle, result = run("sb.s")
    weak = sum(outcome["count"] for outcome in result["outcomes"] if outcome["weak"])
    row("`run --engine threads` sb.s", f"{millions(idle)}, {weak / 2e5:.1%} weak", target="0.1 M/s, some weak", is_met=idle >= 1e5 and weak > 0)
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(os.cpu_count())]
    try:
        (busy, _), (_, lock) = run("sb.s"), run("spinlock.s")
    finally:
        for other in others:
            other.kill()
            other.wait()
    row("that beside a busy process for each host core", millions(busy), f"idle, {millions(idle)}", f"{idle / busy:.2g}× slower", "20×", idle / busy <= 20)
    row("spinlock.s beside them", f"{lock['timeouts']} timeouts", target="none", is_met=lock["timeouts"] == 0)


def simulation(simcpu, scratch):
    run = functools.partial(Run, simcpu)
    hardware = None
    if shutil.which("litmus7"):
        (scratch / "SB.litmus").write_text(SB)
        # Its rate can treble from one run to the next, with where the host puts its two cores.
        logs = [Timed("litmus7", "-a", 2, "-s", "1M", "-r", 10, scratch / "SB.litmus", runs=1).output for _ in range(12)]
        hardware = 1e7 / min(float(re.search(r"^Time SB (\S+)", log, re.M)[1]) for log in logs)
    peer = hardware and f"litmus7, {millions(hardware)}"
    sb, dekker = EXAMPLES / "sb.s", EXAMPLES / "dekker.s"
    (sb_1, sb_2, sb_pair), (dekker_1, dekker_2, dekker_pair) = (
        in_turn(run(*case, 1), run(*case, 2), Pair(simcpu, *case), rounds=25) for case in [(sb, "tso", 10**7), (dekker, "pso", 10**7)])
    for name, timed, least in [("sb.s", sb_1, 8e6), ("dekker.s under `pso`", dekker_1, 1.5e6)]:
        row(f"`run` {name}, 1 job", f"{millions(timed.rate)}, {timed.megabytes:.0f} MB", target=f"{millions(least)}, 50 MB",
            is_met=timed.rate >= least and timed.megabytes < 50)
    against("`run` sb.s, 2 jobs", millions(sb_2.rate), sb_2.rate, peer, hardware, 5)
    against("`run` dekker.s under `pso`, 2 jobs", millions(dekker_2.rate), dekker_2.rate, peer, hardware, 1)
    for path, one, two, pair in [(sb, sb_1, sb_2, sb_pair), (dekker, dekker_1, dekker_2, dekker_pair)]:
        against(f"`run` {path.name}, 2 jobs against 1", "", two.rate, f"two processes, {pair.rate / one.rate:.2f}×", one.rate, 1.9)
    for off in ("simd", "lanes"):
        both = in_turn(*(run(*case, 5 * 10**6, 1, "--no-shortcut", off) for case in [(sb, "tso"), (dekker, "pso")]))
        row(f"`run` sb.s and dekker.s, 1 job, `--no-shortcut {off}`", " and ".join(millions(each.rate) for each in both))
    for path in (sb, dekker):
        tso, rmo = (each.rate for each in in_turn(*(run(path, model, 5 * 10**6, 1, "--max-states", 1000) for model in ("tso", "rmo"))))
        beside_tso(f"`run` {path.name}", rmo, tso)
    real_threads(simcpu)
    if shutil.which("sparc64-linux-gnu-gcc"):
        loop, under_rmo, array = (json.loads(each.output)["instructions"] / each.seconds for each in in_turn(*(
            run(PROGRAMS / name, model, 4, 1, "--max-cycles", "1e9", "--max-steps", 1000)
            for name, model in [("long-loop.c", "tso"), ("long-loop.c", "rmo"), ("array-loop.c", "tso")])))
        row("a long compiled loop, instructions", millions(loop), target="150 M/s", is_met=loop >= 150e6)
        beside_tso("that loop", under_rmo, loop)
        row("a loop in which a quarter of the instructions touch memory", millions(array))
    long, short = in_turn(run(sb, "tso", 10**8, 1), run(sb, "tso", 10**7, 1))
    row("`run` sb.s, 10⁸ iterations against 10⁷", f"{long.megabytes:.0f} and {short.megabytes:.0f} MB", "",
        f"{long.seconds / short.seconds:.2g}× the time", "10×", long.seconds / short.seconds <= 11)
    small, large = (each.seconds for each in in_turn(*(run(ring(scratch, cores), "tso", 200_000, 1, "--max-states", 1000) for cores in (8, 64))))
    row("`run` a ring of 64 cores against 8", "", "", f"{large / small:.2g}× the time", "about 8×", large / small <= 10)


def exploration(simcpu, suite):
    def beside_herd(work, ours, files, times):
        herd = shutil.which("herd7") and Timed("herd7", *files, runs=1).seconds
        against(work, duration(ours), 1 / ours, herd and f"herd7, {duration(herd)}", herd and 1 / herd, times)

    def allowed(path, *flags):
        return Timed(simcpu, "allowed", path, "--jobs", 1, "--format", "json", *flags)

    if suite:
        files = sorted(suite.rglob("*.litmus"))
        beside_herd(f"`allowed` on {len(files):,} x86 tests, 1 job", allowed(suite).seconds, files, 30)
    for name in ["ladder-3", "ring-12", "writers-3x2"]:
        path = PROGRAMS / f"{name}.litmus"
        beside_herd(f"`allowed` {name}", allowed(path).seconds, [path], 100)
    slowest = max(allowed(PROGRAMS / f"{name}.litmus").seconds for name in ["ladder-4", "ring-8", "swaps-3x2", "writers-2x4", "writers-4x2"])
    row("`allowed`, the slowest of five more", duration(slowest), target="200 ms", is_met=slowest < 0.2)
    filter3 = allowed(PROGRAMS / "filter3.s", "--mem", "pso")
    row("`allowed` filter3.s under `pso`", f"{duration(filter3.seconds)}, {filter3.megabytes:.0f} MB", target="1 s, 1 GB",
        is_met=filter3.seconds < 1 and filter3.megabytes < 1024)


def many_threads(simcpu: Path) -> None:
    """Times each row with one job, beside GenMC if that is on PATH, and under the weaker models."""
    folder, ratios = PROGRAMS / "many-threads", []
    for case in map(json.loads, (folder / "expected.jsonl").read_text().splitlines()):
        path, flags = folder / case["file"], case["cflags"].split()
        tso, pso, rmo = (proof(simcpu, path, model, *flags) for model in ("tso", "pso", "rmo"))
        genmc = shutil.which("genmc") and Timed("genmc", "-tso", "-disable-estimation", "--", *flags, path, runs=1).seconds
        work = f"{path.name} {case['cflags']}"
        against(work, duration(tso), 1 / tso, genmc and f"GenMC, {duration(genmc)}", genmc and 1 / genmc, 3)
        row("that under `pso` and `rmo`", f"{duration(pso)} and {duration(rmo)}", "", f"{pso / tso:.2g}× and {rmo / tso:.2g}× slower",
            "3× and 20×", pso <= 3 * tso and rmo <= 20 * tso)
        ratios += [genmc / tso] if genmc else []
    if ratios:
        mean = statistics.geometric_mean(ratios)
        row("their geometric mean", "", "GenMC", f"{mean:.0f}×", "50×", mean >= 50)


# Sizes at which each program takes about a second under tso: its threads and its rounds.
LARGE = [("chase-lev", 5, 8), ("fetch-add", 11, 2), ("mcs", 5, 1), ("mcs", 4, 2), ("mcs", 2, 60), ("ms-queue", 4, 1), ("ms-queue", 2, 4),
         ("readers", 14, 1), ("ticket", 8, 1), ("ticket", 6, 2), ("treiber", 4, 1), ("treiber", 2, 4), ("ttas", 14, 1), ("ttas", 6, 3)]


def large_sizes(simcpu: Path) -> None:
    for name, threads, rounds in LARGE:
        path, flags = PROGRAMS / f"many-threads/{name}.c", [f"-DN={threads}", f"-DROUNDS={rounds}"]
        tso, pso, rmo = (proof(simcpu, path, model, *flags) for model in ("tso", "pso", "rmo"))
        row(f"{path.name} {' '.join(flags)} under `tso`, `pso` and `rmo`", ", ".join(map(duration, (tso, pso, rmo))), "",
            f"{pso / tso:.2g}× and {rmo / tso:.2g}× slower", "3× and 20×", pso <= 3 * tso and rmo <= 20 * tso)


def second_core(simcpu: Path) -> None:
    """Times long searches with one job and with two, which must print the same."""
    for name, *flags in [("filter3.s", "--mem=pso"), ("many-threads/mcs.c", "-DN=6"), ("many-threads/mcs.c", "-DN=5", "--mem=rmo"),
                         ("many-threads/ticket.c", "-DN=9"), ("many-threads/treiber.c", "-DN=2", "-DROUNDS=4")]:
        runs = [Timed(simcpu, "allowed", PROGRAMS / name, *flags, "--format", "json", "--jobs", jobs, runs=0) for jobs in (1, 2)]
        one, two = in_turn(*runs)
        if one.output != two.output:
            raise SystemExit(f"the result depends on --jobs: {name}")
        against(f"{name} {' '.join(flags)}, 2 jobs", duration(two.seconds), 1 / two.seconds, f"1 job, {duration(one.seconds)}",
                1 / one.seconds, 1.5)


def proof(simcpu: Path, path: Path, model: str, *flags: str) -> float:
    timed = Timed(simcpu, "allowed", path, "--mem", model, "--jobs", 1, "--format", "json", *flags, runs=3)
    if json.loads(timed.output)["verdict"] != "proved":
        raise SystemExit(f"not proved: {path.name} under {model}")
    return timed.seconds


def hard_searches(simcpu: Path) -> None:
    folder = PROGRAMS / "hard"
    cases = list(map(json.loads, (folder / "expected.jsonl").read_text().splitlines()))
    seconds, name = max((proof(simcpu, folder / case["file"], case["model"]), case["file"]) for case in cases)
    row(f"`allowed`, the slowest of {len(cases)} hard cases ({name})", duration(seconds), target="2 s", is_met=seconds < 2)
    for name, model in [("robust-slow-nsw.s", "nsw"), ("robust-slow-rmo.s", "rmo"), ("robust-unconfirmed.s", "rmo")]:
        for command in (["races"], ["fence", "--goal", "robust"]):
            seconds = Timed(simcpu, *command, folder / name, "--mem", model, runs=1).seconds
            row(f"`{' '.join(command)}` {name}", duration(seconds), target="5 s", is_met=seconds < 5)
    mcs = [PROGRAMS / "many-threads/mcs.c", "-DN=2", "--mem", "rmo"]
    for work, flags in [("fence", ["--cflags=-mmemory-model=tso"]), ("fence --audit", ["--audit"])]:
        seconds = Timed(simcpu, "fence", *mcs, *flags, runs=1).seconds
        row(f"`{work}`, a two-thread MCS lock under `rmo`", duration(seconds), target="2 s", is_met=seconds < 2)


def cat_suite(simcpu: Path, suite: Path, every: int, model: Path | None) -> None:
    """Takes the CPU time of every Nth test of a suite under a .cat file, or else under each tool's own model of RISC-V."""
    files = sorted(suite.rglob("*.litmus"), key=str)[every - 1::every]

    def cpu_seconds(*command: object, runs: int, tests: int) -> float:
        # Both tools refuse a few tests of the RISC-V suite, which is status 2 for simcpu.
        timed = Timed(*command, *files, runs=runs, statuses=(0, 2, 3))
        if timed.output.count("\nObservation ") < 0.99 * tests:
            raise SystemExit(f"{command[0]} gave a result for fewer than 99% of the tests")
        return timed.cpu_seconds

    ours = cpu_seconds(simcpu, "allowed", "--mem", model or "rvwmo", "--jobs", 1, "--format", "litmus", runs=5, tests=len(files))
    # x86tso.cat says that it is for X86, and the suite is for X86_64.
    flags = ["-archcheck", "false", "-model", model] if model else []
    # herd7 skips a test whose name it has seen.
    herd = shutil.which("herd7") and cpu_seconds("herd7", *flags, runs=1, tests=len({file.name for file in files}))
    work = f"`allowed` on {len(files):,} " + (f"x86 tests under {model.name}" if model else "RISC-V tests") + ", 1 job"
    against(work, duration(ours), 1 / ours, herd and f"herd7, {duration(herd)}", herd and 1 / herd, 20)


def fencing(simcpu):
    def fence(path):
        return Timed(simcpu, "fence", path, "--mem", "pso", "--format", "json")

    small = [path for path in PROGRAMS.glob("*.s") if path.stem != "filter3"] + [EXAMPLES / "dekker.s", EXAMPLES / "peterson.s"]
    slowest = max(fence(path).seconds for path in small)
    row(f"`fence` under `pso`, the slowest of {len(small)} two-core programs", duration(slowest), target="1 s", is_met=slowest < 1)
    filter3 = fence(PROGRAMS / "filter3.s")
    row("`fence` filter3.s under `pso`", f"{duration(filter3.seconds)}, {filter3.megabytes:.0f} MB", target="60 s, 4 GB",
        is_met=filter3.seconds < 60 and filter3.megabytes < 4096)


def beside_older(simcpu, older, scratch):
    for name, model in [("sb.s", "tso"), ("dekker.s", "tso"), ("dekker.s", "pso")]:
        new, old = runs = [Run(binary, EXAMPLES / name, model, 10**7, 1) for binary in (simcpu, older)]
        in_turn(*runs)
        ratio = new.rate / old.rate
        row(f"`run` {name} under `{model}`", millions(new.rate), millions(old.rate), f"{ratio:.0%}", "100%", ratio >= 1)
    flags = ["--max-cycles", "1e9", "--max-steps", 1000]
    new, old = in_turn(*(Run(binary, PROGRAMS / "array-loop.c", "tso", 2, 1, *flags) for binary in (simcpu, older)))
    new, old = (json.loads(run.output)["instructions"] / run.seconds for run in (new, old))
    row("instructions of array-loop.c", millions(new), millions(old), f"{new / old:.1f}×")
    # An older binary reads neither the preprocessor's lines, nor ranges of cores, nor `!@ at`.
    cores, path = ",".join(f"worker({core})" for core in range(64)), scratch / "lock.s"
    for lock in ["TAS", "TTAS", "BACKOFF", "TICKET", "MCS"]:
        text = subprocess.check_output(["cpp", "-P", "-x", "assembler-with-cpp", f"-DLOCK={lock}", EXAMPLES / "locks.S"], text=True)
        path.write_text(re.sub(r"!@ (cores|at) .*", "", text))
        runs = [Run(binary, path, "tso", 3, 1, "--cores", cores, "--max-states=1") for binary in (simcpu, older)]
        in_turn(*runs)
        new, old = (json.loads(run.output)["cycles"]["mean"] * run.rate for run in runs)
        row(f"cycles of {lock} on 64 cores", millions(new), millions(old), f"{new / old:.1f}×", "1×", new >= old)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bin", type=Path, default=ROOT / "target/release/simcpu")
    parser.add_argument("--suite", type=Path, help="a folder of x86 .litmus tests")
    parser.add_argument("--cat", type=Path, help="time only --suite under this model, such as herd's x86tso.cat")
    parser.add_argument("--riscv", type=Path, help="time only this folder of RISC-V tests")
    parser.add_argument("--every", type=int, default=1, help="with --cat or --riscv, take every Nth test")
    parser.add_argument("--searches", action="store_true", help="time only the searches of real programs")
    parser.add_argument("--threads", action="store_true", help="time only the threads engine")
    parser.add_argument("--beside", type=Path, help="time only the simulator, beside this older binary")
    arguments = parser.parse_args()
    print("| work | simcpu | beside | ratio | target | met |\n|---|---|---|---|---|---|")
    if arguments.cat and not arguments.suite:
        parser.error("--cat needs --suite")
    if arguments.cat or arguments.riscv:
        return cat_suite(arguments.bin, arguments.suite if arguments.cat else arguments.riscv, arguments.every, arguments.cat)
    if arguments.searches:
        many_threads(arguments.bin)
        large_sizes(arguments.bin)
        second_core(arguments.bin)
        return hard_searches(arguments.bin)
    if arguments.threads:
        return real_threads(arguments.bin)
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.beside:
            return beside_older(arguments.bin, arguments.beside, Path(scratch))
        simulation(arguments.bin, Path(scratch))
    exploration(arguments.bin, arguments.suite)
    fencing(arguments.bin)


if __name__ == "__main__":
    main()
