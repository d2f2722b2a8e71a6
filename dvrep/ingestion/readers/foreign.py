"""Formats that have no reader, told by their extension or first bytes, so that none passes for a table."""

import re

from dvrep.ingestion.readers.text import encoding_of

EXTENSIONS = re.compile(
    "e57|ptx|vt[kpui]|ste?p|ige?s|fbx|dae|3ds|3mf|dxf|dwg|wrl|x3d|usd[acz]?|blend|msh|drc|splat|shp|gpkg|kml|"
    "cif|mmcif|sdf|mol2?|gro|dcd|xtc|trr|nii|dcm|mrc|fits|nc4?|h5ad|loom|zarr|edf|bag|mcap|pcap|"
    "pkl|pickle|joblib|pth?|safetensors|tfrecords?|rds|rdata|rda|sav|dta|sas7bdat|orc|avro|db|sqlite3?|"
    "jsonl?|ndjson|geojson|xml|html?|ya?ml|toml|xlsb?|ods|docx?|pptx?|pdf|"
    "tar|tgz|7z|rar|zst|lz4|png|jpe?g|gif|bmp|tiff?|webp|wav|mp3|mp4|flac|avi"
)
_STARTS = {
    rb"PK\x03\x04": "a zip file without the extension .zip",
    rb"%PDF-": "PDF",
    rb"# vtk DataFile": "VTK",
    rb"ISO-10303": "STEP",
    rb"\x80[\x02-\x05]": "a pickle",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON",
    rb"(\xef\xbb\xbf)?\s*\[\s*\[": "JSON",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html)": "XML or HTML",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")


def content_of(head: bytes, encoding: str | None) -> str | None:
    """What a file that starts so is, in words. None if it may be a table of text."""
    for start, name in _STARTS.items():
        if re.match(start, head):
            return name
    text = head.decode(encoding_of(head[:128], encoding), "replace").rstrip("\x00")
    return "binary data" if len(_CONTROL.findall(text)) > len(text) // 50 else None
