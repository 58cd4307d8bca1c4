"""Compares the product with the reference on drawn combinations of its features."""

import argparse
import json
import os
import queue
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from validation import report
from validation.generator.plan import features_of
from validation.trial import try_problem
from validation.worker import CPU_SECONDS, Worker


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command, and returns its exit status."""
    options = _parser().parse_args(arguments)
    # Idle threads of the linear algebra library would count against a worker's processor time.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    records = []
    with Path(options.out).open("w", encoding="utf-8") as out:
        for record in _records(options):
            records.append(record)
            # JSON has no NaN, so a row that makes no claim is written as null.
            plain = json.loads(json.dumps(record), parse_constant=lambda name: None)
            print(json.dumps(plain), file=out, flush=True)
            for line in report.complaints(record):
                print(f"- {line}", flush=True)
    print(f"\n{report.summary(records)}")
    return 0 if report.has_passed(records) else 1


def _records(options: argparse.Namespace) -> Iterator[dict]:
    """Yields each problem's record as soon as it is known. A thread waits on each worker."""
    numbers = options.only or range(options.first, options.first + options.count)
    # The plan is kept once it is made, so the threads need not each make it.
    features_of(options.seed, numbers[0])
    workers = [Worker(options.limit) for _ in range(options.workers)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def attempt(number: int) -> dict:
        worker = idle.get()
        try:
            return try_problem(options.seed, number, worker, options.identities, options.effort)
        finally:
            idle.put(worker)

    pool = ThreadPoolExecutor(options.workers)
    try:
        for future in as_completed([pool.submit(attempt, number) for number in numbers]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)
        for worker in workers:
            worker.close()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m validation.combinations", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=0, help="decides the draw")
    add("--count", type=int, default=500, help="the number of problems")
    add("--first", type=int, default=0, help="the number of the first problem")
    add("--only", type=_numbers, metavar="N,N", help="just the problems with these numbers")
    add("--workers", type=int, default=1, help="the number of processes")
    add("--out", default=os.devnull, metavar="FILE.jsonl", help="gets a line for each problem")
    add("--identities", type=float, default=0.2, metavar="SHARE", help="how often one is tried")
    add("--effort", type=float, default=1, help="multiplies the reference's paths")
    add("--limit", type=float, default=CPU_SECONDS, help="processor seconds for a product's run")
    return parser


def _numbers(text: str) -> list[int]:
    return [int(part) for part in text.split(",")]


if __name__ == "__main__":
    sys.exit(main())
