"""A process that does one job at a time, and is replaced if a job kills it."""

import multiprocessing
import signal
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from validation.product import CRASHED, TOO_SLOW, Run, run_product, warm_up

CPU_SECONDS = 15
# A job that waits for ever uses no processor time, so the clock ends it after this many limits.
PATIENCE = 40


class InProcess:
    """Does the jobs here and with no limit, as the tests need."""

    def call(self, function: Callable, *arguments: object) -> Any:
        """Calls a function of the reference."""
        return function(*arguments)

    def run(self, spec: dict) -> Run:
        """Runs the product."""
        return run_product(spec)


class Worker(InProcess):
    """Does the jobs in a process of its own, where the product's processor time has a limit."""

    def __init__(self, limit: float = CPU_SECONDS) -> None:
        self.limit = limit
        self.process: multiprocessing.process.BaseProcess | None = None

    def call(self, function: Callable, *arguments: object) -> Any:
        return self._ask(function, arguments, limit=0)

    def run(self, spec: dict) -> Run:
        try:
            return self._ask(run_product, (spec,), self.limit)
        except TimeoutError:
            self.close()
            return Run(TOO_SLOW, self.limit, "It gave no answer, and used little processor time.")
        except (EOFError, ConnectionError):
            self.process.join()
            status = self.process.exitcode
            self.close()
            if status == -signal.SIGPROF:
                return Run(TOO_SLOW, self.limit, f"No value in {self.limit:g} s of processor time.")
            return Run(CRASHED, 0, f"The process ended with status {status}.")

    def close(self) -> None:
        """Ends the process. The next job starts a new one."""
        if self.process is not None:
            self.process.kill()
            self.process.join()
            self.pipe.close()
            self.process = None

    def _ask(self, function: Callable, arguments: tuple, limit: float) -> Any:
        if self.process is None or not self.process.is_alive():
            context = multiprocessing.get_context("spawn")
            self.pipe, far_end = context.Pipe()
            self.process = context.Process(target=_serve, args=(far_end,), daemon=True)
            self.process.start()
            far_end.close()
        self.pipe.send((function, arguments, limit))
        if not self.pipe.poll(PATIENCE * max(limit, CPU_SECONDS) if limit else None):
            raise TimeoutError
        answer = self.pipe.recv()
        if isinstance(answer, Exception):
            raise answer
        return answer


def _serve(pipe: Connection) -> None:
    warm_up()
    while True:
        try:
            function, arguments, limit = pipe.recv()
        except EOFError:
            return
        # This timer's signal has no handler, so it ends the process even inside compiled code.
        signal.setitimer(signal.ITIMER_PROF, limit)
        try:
            answer = function(*arguments)
        except Exception as error:
            answer = error
        signal.setitimer(signal.ITIMER_PROF, 0)
        pipe.send(answer)
