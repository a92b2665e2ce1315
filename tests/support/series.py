"""Made-up series for the tests of Motion Code and of its benchmarks."""

import numpy as np

from tremorline.ingest.samples import Samples
from tremorline.model import MotionCode
from tremorline.replay.simulate import simulate


def signal(k, times):
    return np.sin(2 * np.pi * times + 2 * k) + 0.3 * k


def waves(each=8, points=20, classes=2, noise=0.3, seed=0):
    """X and y: each class's own wave, with white noise."""
    y = np.arange(each * classes) % classes
    clean = signal(y[:, None], np.linspace(0, 1, points))
    return clean + np.random.default_rng(seed).normal(0, noise, clean.shape), y


def quick(paper=False, **changes):
    """A model whose few iterations keep the tests short."""
    model = MotionCode.paper() if paper else MotionCode(n_knots=12)
    return model.set_params(**{"n_timestamps": 6, "max_iter": 5, **changes})


def write_tsv(path, X, y):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(
        "".join("\t".join(map(str, [label, *row])) + "\n" for label, row in zip(y, X, strict=True))
    )
    return path


LAYOUTS = {
    "cis-pd": ("cis-pd.data_labels/CIS-PD_Training_Data_IDs_Labels.csv", "cis-pd.training_data"),
    "real-pd": (
        "real-pd.data_labels/REAL-PD_Training_Data_IDs_Labels.csv",
        "real-pd.training_data/smartwatch_accelerometer",
    ),
    "seconds": ("ids_labels_file.csv", "sensor_data"),
}


def write_study(folder, layout, segments):
    """Write (subject, on_off, dyskinesia, tremor, samples) tuples as BEAT-PD lays them out."""
    labels, recordings = (folder / part for part in LAYOUTS[layout])
    labels.parent.mkdir(parents=True, exist_ok=True)
    recordings.mkdir(parents=True, exist_ok=True)
    rows = ["measurement_id,subject_id,on_off,dyskinesia,tremor"]
    for index, (*cells, samples) in enumerate(segments):
        rows.append(",".join(map(str, [f"{layout}-{index}", *cells])))
        (recordings / f"{layout}-{index}.csv").write_text(_recording(layout, samples))
    labels.write_text("\n".join(rows) + "\n")
    return folder


def _recording(layout, samples: Samples):
    time, xyz = samples.time_s, samples.xyz_g.astype(float)
    if layout == "seconds":
        second = time.astype(int)
        lines = [f"{s},{xyz[second == s, 2].mean():.7f}" for s in np.unique(second)]
        return "\n".join(["Timestamp,Z", *lines])
    if layout == "real-pd":
        rows = np.column_stack([time, 9.80665 * xyz]).tolist()
        lines = [f"{t:.4f},watch-a,{x:.5f},{y:.5f},{z:.5f}" for t, x, y, z in rows]
        other = [f"{t:.4f},watch-b,0.1,0.2,9.8" for t in time[:50]]
        return "\n".join(["t,device_id,x,y,z", *lines, *other])
    lines = [f"{t:.4f},{x:.6f},{y:.6f},{z:.6f}" for t, x, y, z in np.column_stack([time, xyz]).tolist()]
    return "\n".join(["Timestamp,X,Y,Z", *lines])


def rated(index, tremor, duration_s=150):
    """A simulated segment whose tremor fits its rating."""
    tremor_g = {0: 0.0, 1: 0.04, 3: 0.3}[tremor]
    return simulate(0, duration_s, tremor_g=tremor_g, rate_hz=25, seed=index)
