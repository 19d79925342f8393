from concurrent.futures import ThreadPoolExecutor

from transforms.core.runtime.threads import _libraries, one_blas_thread


def limits():
    return [library.get_num_threads() for library in _libraries()]


def test_whichever_thread_asks_gets_one_blas_thread():
    def inside():
        with one_blas_thread():
            return limits()

    before = limits()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        assert [pool.submit(inside).result() for pool in (first, second, first)] == [[1] * len(before)] * 3
    assert before and limits() == before
