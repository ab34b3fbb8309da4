"""Simulated files of DeepLabCut, SLEAP and OptiTrack, written from the formats' descriptions."""

import json
import pickle

import numpy as np
import pandas as pd

PARTS = ["nose", "tail"]
PIXELS = np.arange(40.0).reshape(10, 2, 2) + 100.5  # frames x parts x axes
SURE = np.where(np.arange(20).reshape(10, 2) == 6, 0.1, 0.9)  # the nose is in doubt in frame 3


def deeplabcut_frame(animals=()):
    values = np.concatenate([PIXELS, SURE[..., None]], axis=2).reshape(10, -1)
    levels = {
        "scorer": ["DLC_resnet50"],
        "individuals": animals,
        "bodyparts": PARTS,
        "coords": ["x", "y", "likelihood"],
    }
    levels = {name: own for name, own in levels.items() if own}
    shifted = [values + np.tile([50 * i, 0, 0], 2) for i in range(max(len(animals), 1))]
    return pd.DataFrame(
        np.hstack(shifted), columns=pd.MultiIndex.from_product(levels.values(), names=list(levels))
    )


def deeplabcut_csv(path, animals=(), **how):
    deeplabcut_frame(animals).to_csv(path, **how)
    return path


def deeplabcut_h5(path, animals=(), columns=None):
    """pandas' table format, in which the column names are pickled."""
    import h5py

    frame = deeplabcut_frame(animals)
    rows = np.zeros(10, [("index", "<i8"), ("values_block_0", "<f8", frame.shape[1])])
    rows["index"], rows["values_block_0"] = frame.index, frame
    with h5py.File(path, "w") as file:
        group = file.create_group("df_with_missing")
        group.attrs.update(
            pandas_type=np.bytes_("frame_table"), info=np.bytes_(pickle.dumps(list(frame.columns.names), 0))
        )
        names = np.bytes_(pickle.dumps(columns or frame.columns.tolist(), 0))
        group.create_dataset("table", data=rows).attrs["values_block_0_kind"] = names
    return path


def sleap_csv(path):
    columns = {"track": "bat", "frame_idx": np.arange(10), "instance.score": 1.0}
    for i, part in enumerate(PARTS):
        columns |= {f"{part}.x": PIXELS[:, i, 0], f"{part}.y": PIXELS[:, i, 1], f"{part}.score": SURE[:, i]}
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def sleap_analysis(path):
    import h5py

    with h5py.File(path, "w") as file:
        file.update(tracks=PIXELS[..., None].T, point_scores=SURE[..., None].T, node_names=np.bytes_(PARTS))
        file["track_names"] = np.bytes_(["bat"])
    return path


def sleap_project(path):
    """The skeleton lists its nodes in another order than the project does."""
    import h5py

    every = np.arange(10)
    about = {
        "nodes": [{"name": name} for name in PARTS[::-1]],
        "skeletons": [{"nodes": [{"id": 1}, {"id": 0}]}],
    }
    points = np.rec.fromarrays(
        [*PIXELS.reshape(-1, 2).T, np.ones(20, bool), SURE.ravel()], names="x,y,visible,score"
    )
    with h5py.File(path, "w") as file:
        file.create_group("metadata").attrs.update(json=json.dumps(about), format_id=1.2)
        file.update(pred_points=points, points=points[:0], tracks_json=np.bytes_(['[0, "bat"]']))
        names = "video,frame_idx,instance_id_start,instance_id_end"
        file["frames"] = np.rec.fromarrays([0 * every, every, every, every + 1], names=names)
        names = "instance_type,track,score,point_id_start"
        file["instances"] = np.rec.fromarrays([every * 0 + 1, 0 * every, np.ones(10), 2 * every], names=names)
    return path


def optitrack(path, bodies=("Bat",)):
    """Millimetres, from frame 120 on. The first body moves along x, and is lost in its third frame."""
    top = "Format Version,1.23,Take Name,a,Export Frame Rate,120,Total Exported Frames,5,Length Units,Millimeters"
    rows = [
        ["", "Type", *["Rigid Body"] * 7 * len(bodies), *["Rigid Body Marker"] * 4],
        ["", "Name", *np.repeat(bodies, 7), *["Bat:Marker1"] * 4],
        ["", "ID", *["1"] * (7 * len(bodies) + 4)],
        ["", "", *(["Rotation"] * 4 + ["Position"] * 3) * len(bodies), *["Position"] * 3, "Marker Quality"],
        ["Frame", "Time (Seconds)", *"XYZWXYZ" * len(bodies), *"XYZ", ""],
    ]
    for i in range(5):
        body = [""] * 7 if i == 2 else [0, 0, 0, 1, 10.5 * i + 100, 1500.0, 2000.0]
        rows.append(
            [120 + i, f"{1 + i / 120:.6f}", *body * len(bodies), 1.0, 2.0, 3.0, 0.2 if i == 1 else 0.99]
        )
    path.write_text("\n".join([top, "", *(",".join(map(str, row)) for row in rows), ""]))
    return path
