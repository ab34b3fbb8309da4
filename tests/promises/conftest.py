import shutil

import pytest
import yaml

from tests.promises.releases import RELEASES, ROOT, Code


@pytest.fixture(scope="module", params=RELEASES, ids=lambda release: release.folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def old_code(release, tmp_path_factory):
    """The release's own package, manual and examples."""
    code = release.check_out(tmp_path_factory.mktemp("release"))
    if code is None:
        pytest.skip(f"this needs git, and a clone whose history has the commit {release.commit}")
    return code


@pytest.fixture(scope="session")
def later_code(tmp_path_factory):
    """Today's package, but a preset has gained a step, and sets a parameter that it left at its default."""
    folder = tmp_path_factory.mktemp("later")
    shutil.copytree(ROOT / "batjoint", folder / "batjoint")
    file = folder / "batjoint/specs/presets/forli-2025.yaml"
    preset = yaml.safe_load(file.read_text(encoding="utf-8"))
    assert "flight_stereotypy" not in preset and "min_speed_mps" not in preset["flight"]
    preset["flight_stereotypy"], preset["flight"]["min_speed_mps"] = {}, 0.55
    file.write_text(yaml.safe_dump(preset, sort_keys=False), encoding="utf-8")
    return Code(folder)
