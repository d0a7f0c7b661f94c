import pytest

from qmodels.replication import explore, explorer, figures, panel, show, show_table, text


@pytest.fixture
def shown(monkeypatch):
    outputs = []
    for module in (explorer, figures, text):
        monkeypatch.setattr(module, "display", lambda output, **_: outputs.append(output))
    return outputs


def draw(a, b=0):
    return panel(f"a={a} b={b}", size=(1, 1))


def test_text_is_escaped(shown):
    show(panel('"><i>', size=(1, 1)), caption="<i>")
    show_table(["<i>"], [["<i>"]])
    explore(draw, {"<i>": ['"><i>']})
    assert ["<i>" in output.data for output in shown] == [False] * 3


def test_one_frame_shows_and_it_is_the_start(shown):
    explore(draw, {"a": [1, 2], "b": [3, 4, 5]}, start=(2, 3))
    frames = shown[0].data.split('<div class="frame"')[1:]
    assert len(frames) == 6
    assert ['alt="a=2 b=3"' in frame for frame in frames if frame.startswith(">")] == [True]


def test_a_live_failure_replaces_the_figure(shown, monkeypatch):
    monkeypatch.setattr(explorer, "_reader_is_present", lambda: True)
    explore(lambda a: draw(1 / a), {"a": [0, 1]})
    slider, picture = shown[0].children
    slider.value = 0
    assert picture.value.startswith("<pre>ZeroDivisionError")


@pytest.mark.parametrize(
    ("sliders", "start", "message"),
    [
        ({"a": []}, None, "at least one"),
        ({"a": [1]}, [2], "start has 2"),
        ({"a": range(101)}, None, "101"),
    ],
)
def test_bad_sliders(sliders, start, message):
    with pytest.raises(ValueError, match=message):
        explore(draw, sliders, start=start)
