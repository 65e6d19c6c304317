import configparser
import runpy


def test_every_plug_in_is_in_the_gallery_with_a_small_picture(repository):
    gallery, setup = (
        runpy.run_path(repository / "docs" / "write_gallery.py"),
        configparser.ConfigParser(),
    )
    setup.read(repository / "setup.cfg")
    lines = setup["options.entry_points"]["simcore.models"].strip().splitlines()
    sizes = {path.stem: path.stat().st_size for path in gallery["PICTURES"].iterdir()}
    assert {line.split()[0] for line in lines} == gallery["ENTRIES"].keys() == sizes.keys()
    assert max(sizes.values()) < 40_000
    assert gallery["PAGE"].read_text("utf-8") == gallery["page"](), "run docs/write_gallery.py"
