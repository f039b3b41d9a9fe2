from policies.measuring.axes import Lost, attempt
from policies.measuring.sweeps import together


def asking(*turns):
    answers = []
    for wanted in turns:
        if wanted is None:
            raise Lost("gone")
        answers += yield wanted
    return answers


def test_measurements_share_their_calls_and_outlive_one_that_is_lost():
    works = [asking(["a", "b"], ["c"]), attempt(asking(["d"], None)), asking()]

    def collect():
        results.extend((yield from together(works)))
        yield None

    results, calls, work = [], [], collect()
    wanted = next(work)
    while wanted:
        calls.append(wanted)
        wanted = work.send([one.upper() for one in wanted])
    assert calls == [["a", "b", "d"], ["c"]]
    assert results[0] == ["A", "B", "C"] and isinstance(results[1], Lost) and results[2] == []
