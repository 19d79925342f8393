"""Attempts to publish, stopped before each of their requests in turn, while others go on."""

import itertools
import random
import threading

import pytest

from pipeline.output.folder import SIGNATURES, SUMMARY, Folder, shard_name
from transforms import InputError
from transforms.files import storage
from transforms.files.storage.local import LocalStore
from transforms.files.storage.store import Stamp, Store

SHARDS = {"old": 3, "new": 2, "later": 3}


class Objects(Store):
    def __init__(self, conditional):
        self.files, self.conditional = {}, conditional

    def list(self, prefix, depth=None):
        return {path: self.stamp(path) for path in self.files if path.startswith(prefix)}

    def stamp(self, path):
        return Stamp(len(self.read(path, 0, None)), self.files[path])

    def read(self, path, start, size):
        if path not in self.files:
            raise FileNotFoundError
        return self.files[path][:size]

    def write(self, path, data):
        self.files[path] = data

    def copy(self, source, target):
        self.files[target] = self.read(source, 0, None)

    def remove(self, path, only=None):
        # Without the condition, a check can be any age by the time that the removal lands.
        if only and self.conditional and self.files.get(path) != only.mark:
            return False
        self.files.pop(path, None)
        return True


class Died(BaseException):
    pass


class Attempt(threading.Thread):
    def __init__(self, work):
        super().__init__(daemon=True)
        self.work, self.allowed, self.ended, self.error = work, 0, False, None
        self.go, self.halted = threading.Semaphore(0), threading.Semaphore(0)
        self.start()
        self.halted.acquire()

    def run(self):
        try:
            self.work()
        except (Died, InputError) as error:
            self.error = error
        self.ended = True
        self.halted.release()

    def before_request(self):
        while self.allowed == 0:
            self.halted.release()
            self.go.acquire()
        if self.allowed < 0:
            raise Died
        self.allowed -= 1

    def advance(self, requests=10**6):
        """Lets it make that many more requests, or with −1 kills it."""
        if not self.ended:
            self.allowed = requests
            self.go.release()
            assert self.halted.acquire(timeout=20)
        return self


def results(run):
    files = {name: start + run.encode() for name, start in SIGNATURES.items() if name != "centers.csv"}
    return files, dict.fromkeys(map(shard_name, range(SHARDS[run])), run.encode())


def whole(run):
    return results(run)[0] | results(run)[1]


class World:
    """A folder that holds the results of the run "old". After every request, a summary must mean whole results."""

    def __init__(self, monkeypatch, store, path):
        self.store, self.path = store, path
        monkeypatch.setattr(storage, "at_once", lambda request, items: list(map(request, items)))
        monkeypatch.setattr(storage, "call", self.call)
        self.torn = []
        self.staged("old")()

    def call(self, method, *arguments):
        if isinstance(attempt := threading.current_thread(), Attempt):
            attempt.before_request()
        found = getattr(self.store, method)(*arguments)
        if method in ("copy", "remove", "write"):
            visible = {name: data for name, data in self.files().items() if not name.startswith(".")}
            self.torn += [visible] * (SUMMARY in visible and visible not in map(whole, SHARDS))
        return found

    def files(self):
        return {p[len(self.path) + 1 :]: self.store.read(p, 0, None) for p in self.store.list(self.path + "/")}

    def staged(self, run):
        folder, (files, shards) = Folder(self.path, run).prepared(True, []), results(run)
        for name, data in shards.items():
            folder.stage(name, data)
        return lambda: folder.publish(files, list(shards))


@pytest.fixture
def worlds(monkeypatch, tmp_path):
    numbers = itertools.count()

    def make(kind):
        if kind == "disk":
            return World(monkeypatch, LocalStore(), str(tmp_path / str(next(numbers))))
        return World(monkeypatch, Objects(kind == "conditional"), "objects://out")

    return make


def every_stop(worlds, kind):
    """Each number of requests after which an attempt can be stopped."""
    publish = worlds(kind).staged("new")
    attempt = Attempt(publish)
    return range(next(made for made in itertools.count(1) if attempt.advance(1).ended) + 1)


@pytest.mark.parametrize("kind", ["conditional", "unconditional", "disk"])
def test_two_attempts_in_any_order_with_two_switches(worlds, kind):
    stops = every_stop(worlds, kind)
    assert len(stops) > 25
    for first, second in itertools.product(stops, stops[:: 5 if kind == "disk" else 1]):
        world = worlds(kind)
        publish = world.staged("new")
        a, b = Attempt(publish).advance(first), Attempt(publish).advance(second)
        assert (a.advance().error, b.advance().error) == (None, None), (first, second)
        assert world.files() == whole("new") and not world.torn, (first, second)


@pytest.mark.parametrize("seed", range(200))
def test_three_attempts_and_a_late_shard_in_a_random_order(worlds, seed):
    world, rng = worlds("conditional"), random.Random(seed)
    publish = world.staged("new")
    attempts = [Attempt(publish) for _ in range(3)]
    late = Attempt(lambda: Folder(world.path, "new").stage(shard_name(0), b"new"))
    while waiting := [each for each in (*attempts, late) if not each.ended]:
        rng.choices(waiting, [1 if each is late else 20 for each in waiting])[0].advance(rng.randint(1, 12))
    visible = {name: data for name, data in world.files().items() if not name.startswith(".")}
    assert visible == whole("new") and not world.torn and not any(each.error for each in attempts)


@pytest.mark.parametrize("kind", ["conditional", "disk"])
def test_an_attempt_that_wakes_during_or_after_the_next_run_harms_nothing(worlds, kind):
    stops = every_stop(worlds, kind)
    for stop, progress in itertools.product(stops, stops[:: -7 if kind == "disk" else -1]):
        world = worlds(kind)
        publish = world.staged("new")
        late = Attempt(publish).advance(stop)
        publish()
        following = Attempt(world.staged("later")).advance(progress)
        late.advance()
        assert following.advance().error is None
        assert world.files() == whole("later") and not world.torn, (stop, progress)


@pytest.mark.parametrize("kind", ["conditional", "unconditional", "disk"])
@pytest.mark.parametrize("retried", [True, False])
def test_dying_at_any_request_loses_nothing(worlds, kind, retried):
    for stop in every_stop(worlds, kind):
        world = worlds(kind)
        publish = world.staged("new")
        Attempt(publish).advance(stop).advance(-1)
        untouched = whole("old").items() <= world.files().items()
        publish() if retried else Folder(world.path, "next").prepared(True, [])
        assert world.files() in [whole("new")] + [whole("old")] * (untouched and not retried) and not world.torn, stop
