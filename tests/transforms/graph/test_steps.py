import time

import apache_beam as beam

from tests.support import collect
from transforms.graph.merges import spread
from transforms.graph.steps import step


class SlowToSend:
    def __reduce__(self):
        time.sleep(1.1)  # Longer than Beam's timer.
        return str, ("whole",)


def test_an_element_that_is_slow_to_pickle_arrives_whole_on_threads():
    def build(pipeline):
        return spread(pipeline | beam.Impulse() | step(lambda _: (0, SlowToSend())), "")

    assert collect(build, "--direct_running_mode=multi_threading", "--direct_num_workers=2") == ["whole"]
