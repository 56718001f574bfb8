import pytest

from jaxcast.engine.stack import with_room

resource = pytest.importorskip("resource")


def faults_at(depth):
    if depth:
        return faults_at(depth - 1)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(2000):
        (lambda: (lambda: None)())()
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before


def test_no_depth_maps_memory_for_each_call():
    assert with_room(lambda: max(map(faults_at, range(400)))) < 1000
