import numpy as np
import pytest

from orthogate import BadFile, load


def table(sample, header="P1 (V),P2 (V),current", snake=False, row="{x:.4f},{y:.4f},{i}"):
    lines = [
        row.format(x=x, y=y, mv=1e3 * x, i=s.real, q=s.imag, n=n, r=abs(s), deg=np.angle(s, True))
        for n, (x, y, s) in enumerate(sample.points(snake))
    ]
    return "\n".join([header, *lines] if header else lines) + "\n"


def matrix(sample, corner=","):
    rows = zip(sample.y, sample.signal.real, strict=True)
    lines = [f"{y:.4f}," + ",".join(map(str, row)) for y, row in rows]
    return "\n".join([corner + ",".join(f"{x:.4f}" for x in sample.x), *lines]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **flags):
        (tmp_path / "map.csv").write_bytes(text.encode(encoding))
        return load(tmp_path / "map.csv", **flags)

    return read


SAVED = {
    "plain": lambda t: t,
    "windows": lambda t: t.replace("\n", "\r\n"),
    "old mac": lambda t: t.replace("\n", "\r"),
    "tabs": lambda t: t.replace(",", "\t"),
    "semicolons": lambda t: "sep=;\n" + t.replace(",", ";"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": lambda t: t.replace(",", "\t").replace(".", ","),
    "quoted commas": lambda t: (
        '"' + t.strip().replace(",", '","').replace("\n", '"\n"').replace(".", ",") + '"'
    ),
    "spaces": lambda t: t.replace(",", "   "),
    "padded": lambda t: t.replace(",", " , "),
    "titles": lambda t: "Sample A, cooldown 3, map 12\nT,0.02\n\n# lock-in\n" + t,
    "blank lines": lambda t: t.replace("\n", "\n\n,,\n"),
    "trailing separators": lambda t: t.replace("\n", ",\n"),
    "footer": lambda t: t + "End of scan\n",
    "typeset minus": lambda t: t.replace("-", "−"),
}


@pytest.mark.parametrize("form", [table, lambda sample: matrix(sample, "P2 (V) \\ P1 (V),")])
@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them(sample, read, form, way):
    loaded = read(SAVED[way](form(sample)))
    sample.check(loaded, sample.signal.real)
    assert (loaded.gates, loaded.unit) == (("P1", "P2"), "V")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(sample, read, encoding):
    text = table(sample, "Tür (mV),P2 (µV),I", row="{mv:.1f},{y:.4f}e6,{i}")
    loaded = read(text, encoding)
    sample.check(loaded, sample.signal.real)
    assert loaded.gates == ("Tür", "P2")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("P1 [mV],P2 [V],I,Q", "{mv},{y},{i},{q}"),
        ("P1_mV,P2_V,re,im", "{mv},{y},{i},{q}"),
        ("P1,P2,lockin_X,lockin_Y\nmV,V,-,-", "{mv},{y},{i},{q}"),
        ("P1,P2,X,Y", "{x},{y},{i},{q}"),
        ("P1,P2,I,Q", "{mv} mV,{y} V,{i},{q}"),
        ("time (s),P2,P1,phase (deg),magnitude", "{n},{y},{x},{deg},{r}"),
        (",x,y,I,Q,mag,phase", "{n},{x},{y},{i},{q},{r},{deg}"),
        ("when,x,y,signal,field", "2026-01-05 10:00:00,{x},{y},({i}{q:+}j),0.5"),
        ("# x y signal", "{x} {y} {i}{q:+}i"),
    ],
)
def test_units_and_pairs_are_found(sample, read, header, row):
    sample.check(read(table(sample, header, row=row)))


def test_axes_in_one_unit_keep_it(sample, read):
    loaded = read(table(sample, "P1 (mV),P2 (mV),s"))
    sample.check(loaded, sample.signal.real)
    assert loaded.unit == "mV"


def test_doubtful_units_are_pointed_out(sample, read):
    assert "mV" in read(table(sample, "a,b,s", row="{mv},{y},{i}")).notes[0]
    assert "taken to be in V" in read(table(sample, "a (V),b,s")).notes[0]
    with pytest.raises(BadFile, match="needs two voltages"):
        read(table(sample, "a (V),B (T),s"))


def test_order_of_the_points_does_not_matter(sample, read):
    real = sample.signal.real
    sample.check(read(table(sample, snake=True)), real)
    sample.check(read(table(sample, header="")), real)
    lines = table(sample, header="").splitlines()
    backwards = read("\n".join(lines[::-1]))
    np.testing.assert_allclose(backwards.x, sample.x[::-1])
    np.testing.assert_allclose(backwards.signal, real[::-1, ::-1])


def test_names_and_flags_say_which_axis_is_x(sample, read):
    assert read(table(sample, "y,x,s")).signal.shape == (31, 24)
    assert read(table(sample), x="P2").gates == ("P2", "P1")
    assert read(table(sample), y="P1 (V)").gates == ("P2", "P1")


def test_read_back_voltages_are_put_on_their_grid(sample, read):
    rng = np.random.default_rng(1)
    lines = [
        f"{x + rng.normal(0, 2e-5)},{y + rng.normal(0, 2e-5)},{s.real}"
        for x, y, s in sample.points()
    ]
    loaded = read("\n".join(lines))
    np.testing.assert_allclose(loaded.x, sample.x, atol=2e-5)
    np.testing.assert_allclose(loaded.signal, sample.signal.real)


def test_uneven_setpoints_are_kept(sample, read):
    sample.x = np.round(0.1 + np.cumsum([1e-4] * 15 + [3e-3] * 16), 4)
    sample.check(read(table(sample)), sample.signal.real)


def test_a_scan_that_stopped_within_a_line(sample, read):
    lines = table(sample).splitlines()
    loaded = read("\n".join([*lines[:401], lines[401][:9]]))
    left = sample.stopped(400)
    left.check(loaded, left.signal.real)
    assert "Line 402 breaks off" in loaded.notes[0]


@pytest.mark.parametrize("corner", [",", "", "0,", "nan,", "y/x,"])
def test_corners_of_a_matrix(sample, read, corner):
    sample.check(read(matrix(sample, corner)), sample.signal.real)


def test_empty_cells_do_not_shift_a_matrix(sample, read):
    sample.signal[:, [4, -1]] = sample.signal[7] = np.nan
    loaded = read(matrix(sample).replace("nan", ""))
    kept = ~np.isnan(sample.signal[0])
    np.testing.assert_allclose(loaded.x, sample.x[kept])
    np.testing.assert_allclose(loaded.signal, sample.signal.real[:, kept])


def test_thousands_and_spreadsheet_negatives(sample, read):
    lines = [f'{x},{y},"({1e3 * s.real:,.3f})"' for x, y, s in sample.points()]
    sample.check(read("\n".join(lines)), -1e3 * sample.signal.real)


def test_legacy_qcodes_dat(sample, read):
    header = '# P2_set\tP1_set\tm\n# "P2 (V)"\t"P1 (mV)"\t"m"\n# 24\t31'
    loaded = read(table(sample, header, row="{y}\t{mv}\t{i}"))
    sample.check(loaded, sample.signal.real)
    assert loaded.gates == ("P1_set", "P2_set")


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        (14, "0.1,0.2", "Line 14 has 2 columns; the lines around it have 3"),
        (14, "0.1,0.2,3,4", "Line 14 has 4 columns"),
        (14, "0.1,0.2,overload", "Line 14, column 3: 'overload'"),
        (2, "about 0.1,0.2,3", "Line 2, column 1"),
        (1, "P1,P2,I,Q", "The header has 4 columns"),
    ],
)
def test_a_damaged_line_is_named(sample, read, line, text, message):
    lines = table(sample).splitlines()
    lines[line - 1] = text
    with pytest.raises(BadFile, match=message):
        read("\n".join(lines))


def test_ambiguous_tables_list_the_choices(sample, read):
    two = table(sample, "P1,P2,left,right", row="{x},{y},{i},{q}")
    with pytest.raises(BadFile, match="'left', 'right'"):
        read(two)
    sample.check(read(two, signal="right"), sample.signal.imag)
    sample.check(read(two, signal="left,right"))
    with pytest.raises(BadFile, match="Choose from: left, right"):
        read(two, signal="middle")


def test_a_third_sweep_is_not_averaged_unasked(sample, read):
    text = "P1,P2,B,s\n" + "".join(table(sample, "", row=f"{{x}},{{y}},{b},{{i}}") for b in (0, 1))
    with pytest.raises(BadFile, match="P1, P2, B"):
        read(text)
    assert "averaged" in read(text, x="P1", y="P2", signal="s").notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no data"),
        ("x,y,signal\n", "no rows of numbers"),
        ("".join(f"{n},0,{n * n % 7}\n" for n in range(50)), "no map"),
        (
            "".join(",".join(str(n * m % 7) for n in range(20)) + "\n" for m in range(20)),
            "--x-range",
        ),
    ],
)
def test_what_is_no_map_is_refused(read, text, message):
    with pytest.raises(BadFile, match=message):
        read(text)
