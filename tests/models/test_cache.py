from concurrent.futures import ThreadPoolExecutor

from models.cache import Cache


def test_it_keeps_the_last_used():
    cache = Cache(2)
    assert [cache.get(key, key.upper) for key in "abac"] == list("ABAC")
    assert [cache.peek(key) for key in "abc"] == ["A", None, "C"]


def test_threads_cannot_take_it_past_its_size():
    cache = Cache(8)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda key: cache.get(key % 50, object), range(5000)))
    assert sum(cache.peek(key) is not None for key in range(50)) == 8
