"""Answers that a browser saves as a file."""

from fastapi import Response

from tailcap.export import MEDIA_TYPES, Format


def download(content: bytes, stem: str, format: Format) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{stem}.{format}"'}
    return Response(content, headers=headers, media_type=MEDIA_TYPES[format])
