"""Images in the forms that cameras, editors and microscopes save."""

import numpy as np
import pytest
from PIL import Image

from isomass import InputError
from isomass.files.images import read_image

GREY = np.array([[0, 51, 255], [102, 204, 255]], dtype=np.uint8)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("mode", ["L", "LA", "P", "RGB", "RGBA"])
def test_eight_bits(tmp_path, mode, suffix):
    path = tmp_path / f"image{suffix}"
    Image.fromarray(GREY).convert(mode).save(path)
    np.testing.assert_allclose(read_image(path), GREY / 255, rtol=1e-12)
    np.testing.assert_allclose(read_image(path, invert=True), 1 - GREY / 255, rtol=1e-12, atol=0)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_sixteen_bits_keep_every_level(tmp_path, suffix):
    path, levels = tmp_path / f"image{suffix}", np.array([[0, 1, 300, 65535]], dtype=np.uint16)
    Image.fromarray(levels).save(path)
    np.testing.assert_allclose(read_image(path) * 65535, levels, rtol=1e-12)
    np.testing.assert_allclose(read_image(path, invert=True) * 65535, 65535 - levels, rtol=1e-12)


def test_colour_is_luma_and_what_is_clear_has_no_mass(tmp_path):
    pixels = [[(255, 0, 0, 255), (0, 255, 0, 51), (255, 255, 255, 0), (0, 0, 0, 0)]]
    Image.fromarray(np.uint8(pixels)).save(tmp_path / "a.png")
    np.testing.assert_allclose(
        read_image(tmp_path / "a.png"), [[0.299, 0.587 / 5, 0, 0]], rtol=1e-12
    )
    np.testing.assert_allclose(
        read_image(tmp_path / "a.png", True), [[0.701, 0.413 / 5, 0, 0]], rtol=1e-12
    )


def test_a_photograph_is_turned_upright(tmp_path):
    stored = np.kron(GREY, np.ones((8, 8), dtype=np.uint8))
    exif = Image.Exif()
    exif[0x0112] = 6  # Show it a quarter turn clockwise.
    Image.fromarray(stored).save(tmp_path / "a.jpg", exif=exif, quality=100)
    np.testing.assert_allclose(
        read_image(tmp_path / "a.jpg"), np.rot90(stored, -1) / 255, rtol=0, atol=0.01
    )


def test_pages_of_floats_make_a_volume(tmp_path):
    volume = np.arange(24, dtype=np.float32).reshape(2, 3, 4) * 100.5
    first, *rest = (Image.fromarray(volume[..., k].copy()) for k in range(4))
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), volume)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif", True), volume.max() - volume)

    first.save(tmp_path / "b.tif", save_all=True, append_images=[first.resize((1, 1))])
    with pytest.raises(InputError, match="differ in size"):
        read_image(tmp_path / "b.tif")


def test_bad_files(tmp_path):
    path = tmp_path / "a.png"
    with pytest.raises(InputError, match="No such file"):
        read_image(path)
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (40, 40), np.uint8)).save(path)
    for content, cause in ((path.read_bytes()[:500], "truncated"), (b"1,2,3", "not a PNG")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read_image(path)


def test_a_false_size_is_refused_before_any_pixel_is_made(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 9000 9000 255 abc")
    with pytest.raises(InputError, match="81,000,000 pixels in 20 bytes"):
        read_image(tmp_path / "a.pgm")
