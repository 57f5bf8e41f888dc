"""The `ss` objects of MATLAB and Octave, and what else Octave saves and opens."""

import shutil
import struct
import subprocess
import sys
import zlib

import control as ct
import numpy as np
import pytest
import scipy.io
from files.samples import PLAIN, A, B, C, D, E, assert_model, element, matlab_array, saved_by_users

import mor_ext as mor

IN_OCTAVE = {
    "A": np.array([[-1, 2, 0, 0], [-3, -2, 1, 0], [0, 0, -5, 1], [0, 0.5, 0, -7]]),
    "B": np.array([[1, 0], [0, 1], [1, 1], [2, 0]]),
    "C": np.array([[1, 0, 1, 0], [0, 1, 0, 3], [1, 1, 1, 1]]),
    "D": np.array([[0, 0.5], [0, 0], [1, 0]]),
}


@pytest.mark.parametrize(
    "name", ["ssobj_v6", "ssobj_v7", "withtf_v7", "withsplogical_v7", "charlabels_v7"]
)
def test_files_that_octave_wrote(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "matio", None)
    model = mor.load_model(saved_by_users(f"octave_{name}"))
    assert_model(model, **IN_OCTAVE)
    if "labels" in name:
        assert (model.input_labels, model.output_labels) == (["u1", "u2"], ["pos", "speed", "acc"])


def test_the_struct_of_a_sampled_octave_model():
    sampled = ct.ss(*IN_OCTAVE.values()).sample(0.1)
    model = mor.load_model(saved_by_users("octave_disc_structofss"))
    assert_model(model, sampled.A, sampled.B, sampled.C, sampled.D, Ts=0.1)


SCRIPT = """
pkg load control
load ours.mat
sys = dss(A, B, C, D, full(E), Ts, 'inname', InputName, 'outname', OutputName, 'name', Name);
names = [{sys.name}; sys.inname; sys.outname]; printf('%s|', names{:});
gain = ss(D); lag = tf(1, [1 1]); flags = sparse(A > 2); short = ['ab'; 'cd'];
nest.short = {short, lag}; nest.plant = sys; nest.last = 1;
fields = struct(sys); InputName = ['θa'; 'Δb'];
for version = {'-v6', '-v7'}
  v = version{1};
  save(v, ['alone' v '.mat'], 'sys'); save(v, ['gain' v '.mat'], 'gain');
  save(v, ['nested' v '.mat'], 'short', 'nest', 'flags', 'lag');
  save(v, ['fields' v '.mat'], 'fields'); save(v, ['lag' v '.mat'], 'lag');
  save(v, ['plain' v '.mat'], 'lag', 'flags', 'InputName', 'gain', 'A', 'B', 'C', 'short');
end
A = full(A); mkdir text; save -ascii text/A.txt A; csvwrite('text/B.csv', B); save text/C.txt C
save -text own-text.mat A B C; save -binary own-binary.mat A B C
clear; load own-text.mat; save -v7 again-text.mat
clear; load own-binary.mat; save -v7 again-binary.mat
"""


@pytest.fixture(scope="module")
def octave(tmp_path_factory):
    """The folder in which Octave has opened our file and saved its own, and what it printed."""
    if not shutil.which("octave-cli"):
        pytest.skip("needs Octave with its control package")
    folder = tmp_path_factory.mktemp("octave")
    labels = {"name": "Kühler", "inputs": ["θ", "Δp in"], "outputs": ["温度", "𝜔"]}
    mor.save_model(folder / "ours.mat", mor.SparseStateSpace(A, B, C, D, E, 0.5, **labels))
    (folder / "script.m").write_text(SCRIPT, encoding="utf-8")
    done = subprocess.run(["octave-cli", "-qf", "script.m"], cwd=folder, capture_output=True)
    if b"package control is not installed" in done.stderr:
        pytest.skip("needs Octave's control package")
    assert (folder / "text" / "C.txt").exists(), done.stderr
    return folder, done.stdout.decode()


def test_octave_opens_our_labels_whole(octave):
    assert octave[1] == "Kühler|θ|Δp in|温度|𝜔|"


@pytest.mark.parametrize("version", ["-v6", "-v7"])
def test_a_round_trip_through_octave(version, octave):
    def load(name):
        return mor.load_model(octave[0] / f"{name}{version}.mat")

    for name in "alone", "nested", "fields":
        model = load(name)
        assert_model(model, D=D, E=E, Ts=0.5)
        assert [model.name, *model.input_labels, *model.output_labels, ""] == octave[1].split("|")
    assert_model(load("plain"))
    assert load("plain").input_labels == ["θa", "Δb"]
    assert load("gain").nstates == 0 and np.array_equal(load("gain").D, D)
    with pytest.raises(ValueError, match=r"lag is a MATLAB or Octave tf model.*save ss\(sys\)"):
        load("lag")


def test_the_text_files_of_octave(octave):
    with pytest.warns(mor.ReductionWarning, match=r"B\.csv is read as two columns, but line 1"):
        assert_model(mor.load_model(octave[0] / "text"))


@pytest.mark.parametrize("form", ["-text", "-binary"])
def test_octaves_own_formats_are_refused_with_a_remedy_that_works(form, octave):
    with pytest.raises(ValueError, match=r"Octave's.*save -v7 model\.mat"):
        mor.load_model(octave[0] / f"own{form}.mat")
    assert_model(mor.load_model(octave[0] / f"again{form}.mat"))


def matlab_ss(data=None, delays=None, **properties):
    """An object with the properties that those saved by MATLAB have."""
    opaque = pytest.importorskip("matio.utils.matclass").MatlabOpaque
    delays = {"Input": np.zeros((2, 1)), "Output": np.zeros((2, 1)), "Internal": []} | (
        delays or {}
    )
    record = np.empty((1, 1), [(key, object) for key in delays])
    record[0, 0] = tuple(np.array(value, float, ndmin=2) for value in delays.values())
    matrices = {"a": -A, "b": B, "c": C, "d": D, "e": np.zeros((0, 0)), "Ts": 0} | (data or {})
    inner = {key: np.array(M, float, ndmin=2) for key, M in matrices.items()} | {"Delay": record}
    return opaque({"Data_": opaque(inner, "ltipack.ssdata")} | properties, "ss")


def save(folder, variables, version="v7"):
    pytest.importorskip("matio").save_to_mat(str(folder / "m.mat"), variables, version=version)
    return folder / "m.mat"


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_matlab_object_in_a_workspace(version, tmp_path):
    strings = np.array([["θ"], ["flow"]], np.dtypes.StringDType())
    plant = matlab_ss({"e": E, "Ts": 0.5}, InputName_=strings, Name_=np.array(["tank"]))
    strays = {"a": 2.0, "b": 1.0, "c": 3.0, "d": 4.0, "Ts": 0.1, "M": E * 1.0, "K": E * 1.0}
    for variables in {"sys": plant}, strays | {"run": {"sys": plant, "A": 0.3}}:
        model = mor.load_model(save(tmp_path, variables, version))
        assert_model(model, -A, D=D, E=E, Ts=0.5)
        assert (model.name, model.input_labels) == ("tank", ["θ", "flow"])


def test_choosing_among_objects_and_matrices(tmp_path):
    objects = {"one": matlab_ss(), "two": matlab_ss({"a": -E})}
    with pytest.raises(ValueError, match=r'one.a and two.a could each be A.*\{"A": "one.a"\}'):
        mor.load_model(save(tmp_path, objects))
    path = save(tmp_path, objects | PLAIN)
    assert_model(mor.load_model(path))
    assert_model(mor.load_model(path, names={"A": "one.a"}), -A, D=D)
    assert_model(mor.load_model(path, names={"A": "two"}), -E, D=D)


@pytest.mark.parametrize(("kind", "length"), [("Input", 0.2), ("Output", 3), ("Internal", 0)])
def test_a_delay_is_refused_by_name(kind, length, tmp_path):
    with pytest.raises(ValueError, match=rf"has a delay, sys.{kind}Delay.*pade"):
        mor.load_model(save(tmp_path, {"sys": matlab_ss(delays={kind: [[0], [length]]})}))


def test_a_model_array_is_refused_by_name(tmp_path):
    """mat-io writes the members only as cells, and reads those as it does an array of objects."""
    plant = matlab_ss()
    pair = np.array([[plant.properties["Data_"], matlab_ss().properties["Data_"]]])
    plant.properties["Data_"] = pair
    with pytest.raises(ValueError, match=r"sys is a model array of 2 ss models.*sys\(:, :, 1\)"):
        mor.load_model(save(tmp_path, {"sys": plant}))


def test_time_is_converted_to_seconds(tmp_path):
    def load(unit, Ts=0):
        plant = matlab_ss({"Ts": Ts}, TimeUnit_=np.array([unit]))
        return mor.load_model(save(tmp_path, {"sys": plant}))

    assert load("minutes")(1j / 60) == pytest.approx(ct.ss(-A, B, C, D)(1j))
    assert_model(load("hours", 0.5), -A, D=D, Ts=1800.0)
    assert_model(load("hours", -1), -A, D=D, Ts=True)
    with pytest.raises(ValueError, match=r"TimeUnit is 'months'.*chgTimeUnit"):
        load("months")


@pytest.mark.parametrize(
    ("name", "states", "shape", "first_input"),
    [("matlab_ss_9", 9, (9, 5), "Uo/u(1)"), ("matlab_ss_descriptor", 4, (1, 1), "r")],
)
def test_objects_that_matlab_wrote(name, states, shape, first_input, monkeypatch):
    path = saved_by_users(name)
    with monkeypatch.context() as patch, pytest.raises(ImportError, match=r"mor_ext\[matlab\]"):
        patch.setitem(sys.modules, "matio", None)
        mor.load_model(path)
    (stored,) = pytest.importorskip("matio").load_from_mat(str(path)).values()
    a, b, c, d, e = (stored.properties["Data_"].properties[key] for key in "abcde")
    model = mor.load_model(path)
    assert_model(model, a, b, c, d, e if e.size else None)
    assert (model.nstates, model.shape, model.input_labels[0]) == (states, shape, first_input)


def test_damage_to_the_data_of_an_object_never_crashes(tmp_path):
    """The file is saved without compression, and so without a checksum to show the damage."""
    matio, path = pytest.importorskip("matio"), tmp_path / "m.mat"
    matio.save_to_mat(str(path), {"sys": matlab_ss()}, version="v7", do_compression=False)
    data, refused = path.read_bytes(), 0
    for k in range(128, len(data), 12):
        path.write_bytes(data[:k] + bytes([data[k] ^ 0x5F]) + data[k + 1 :])
        try:
            mor.load_model(path, dt=0)
        except ValueError as error:
            refused += path.name in str(error)
    assert refused > 40


def test_objects_beyond_the_limit_are_not_read(tmp_path):
    """The files have only the headers of their large arrays."""

    def compressed(array):
        return struct.pack("<II", 15, len(packed := zlib.compress(array))) + packed

    path = tmp_path / "m.mat"
    scipy.io.savemat(path, {})
    header, fields = (
        path.read_bytes(),
        [element(5, struct.pack("<i", 8)), element(1, b"a" + bytes(7))],
    )
    huge = matlab_array(b"", 6, (50_000, 50_000))
    path.write_bytes(
        header + compressed(matlab_array(b"s", 3, (1, 1), element(1, b"ss"), *fields, huge))
    )
    with pytest.raises(ValueError, match="s is an ss object whose A is a dense 50000×50000"):
        mor.load_model(path)

    pytest.importorskip("matio")
    handle = matlab_array(b"", 13, (6, 1), element(6, bytes(24)))
    plant = matlab_array(b"s", 17, (), element(1, b"MCOS"), element(1, b"ss"), handle)
    path.write_bytes(header + plant + compressed(matlab_array(b"", 9, (1, 2 * 10**9))))
    with pytest.raises(ValueError, match=r"2000 MB of MATLAB objects.*the limit is 800 MB"):
        mor.load_model(path)
