"""Whole commands, against those of another checkout, such as a release's.

python -m benchmarks.releases CHECKOUT waiting|grid EEGMAT_DIR
python -m benchmarks.releases CHECKOUT paper N_SUBJECTS
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

HERE = Path(__file__).parents[1]
GRID = (
    "band=delta,theta,alpha,alpha_low,alpha_high,beta",
    "channels=8,10,12,14,16,18",
    "csp_pairs=1,2,3",
    "classifier=lda,shrinkage_lda,logistic,svm",
)


def timed(folder: Path, *arguments: str, code: Path = HERE, status: int = 0) -> float:
    """Run a command in a project's folder, with a cache of its own."""
    environment = {k: v for k, v in os.environ.items() if k != "MLFLOW_TRACKING_URI"}
    environment |= {"PYTHONPATH": str(code), "XDG_CACHE_HOME": str(folder / "cache")}
    command, start = [sys.executable, "-m", "fatigue_lab", *arguments], time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode != status:
        raise SystemExit(done.stderr)
    return time.perf_counter() - start


def waiting(folder: Path, code: Path, root: str) -> dict[str, float]:
    slips = ("chanels=8", "band=alpah", "cv.folds=1")
    one = ("run", "data=eegmat", f"data.root={Path(root).absolute()}", "cache.max_gb=0")
    return {
        "refusal, s": median(timed(folder, "run", each, code=code, status=2) for each in slips),
        "one subject, s": median(
            timed(folder, *one, f"data.subjects=[{n}]", code=code) for n in range(5)
        ),
        "runs, s": median(timed(folder, "runs", code=code) for _ in range(5)),
    }


def grid(folder: Path, code: Path, root: str) -> dict[str, float]:
    command = ("run", "-m", "data=eegmat", f"data.root={Path(root).absolute()}", *GRID)
    found = {"grid, s": timed(folder, *command, code=code)}
    blocks = {
        each.st_ino: each.st_blocks for each in map(Path.stat, (folder / "mlruns").rglob("*"))
    }
    found |= {"disk, MB": sum(blocks.values()) * 512e-6, "files and folders": len(blocks)}
    found["compare, s"] = timed(folder, "compare", "sweep=latest", code=code)
    return found | {"repeating it, s": timed(folder, *command, code=code)}


def paper(folder: Path, code: Path, count: str) -> dict[str, float]:
    command = ("reproduce", "paper=roy2013", f"data.n_subjects={count}")
    return {"roy2013, s": timed(folder, *command, code=code)}


def main(checkout: str, name: str, argument: str) -> None:
    measure, found = {"waiting": waiting, "grid": grid, "paper": paper}[name], []
    for code in (HERE, Path(checkout).absolute()):
        with tempfile.TemporaryDirectory() as folder:
            found.append(measure(Path(folder), code, argument))
    print(f"{'':20}{'this':>10}{'other':>10}{'ratio':>8}")
    for key, own in found[0].items():
        print(f"{key:20}{own:10.1f}{found[1][key]:10.1f}{own / found[1][key]:8.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
