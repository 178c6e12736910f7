"""Runs in a forked process that can be killed between any two SQL statements."""

import multiprocessing
import os
import signal
import sqlite3

import pytest

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")


def started(work):
    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    return process


def exit_code(process):
    process.join(120)
    return process.exitcode


def on_each_statement(callback):
    """A stand-in for sqlite3.connect. Its cache is tiny, so uncommitted pages reach the file."""
    connect = sqlite3.connect

    def watched(*args, **kwargs):
        connection = connect(*args, **kwargs)
        connection.execute("PRAGMA cache_size = 1")
        connection.set_trace_callback(callback)
        return connection

    return watched


def killed_at(statement, work):
    """Do the work in a child that gets SIGKILL before that statement. Gives whether it did.

    It is a number, or a text such as "COMMIT" for the statement that follows the first such.
    """

    def doomed():
        done = []

        def before(text):
            if statement in (len(done), *done[-1:]):
                os.kill(os.getpid(), signal.SIGKILL)
            done.append(text)

        sqlite3.connect = on_each_statement(before)
        work()

    code = exit_code(started(doomed))
    assert code in (0, -signal.SIGKILL)
    return code != 0
