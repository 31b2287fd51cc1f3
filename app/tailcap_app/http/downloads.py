"""Answers that a browser saves as a file."""

from typing import Literal

from fastapi import Response

from tailcap.export import MEDIA_TYPES, Format


def download(content: bytes, stem: str, format: Format) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{stem}.{format}"'}
    return Response(content, headers=headers, media_type=MEDIA_TYPES[format])


def page_or_workbook(content: bytes, stem: str, format: Literal["html", "xlsx"]) -> Response:
    """A browser shows the page, and saves the workbook."""
    if format == "xlsx":
        return download(content, stem, format)
    return Response(content, headers={"Content-Disposition": f'inline; filename="{stem}.html"'}, media_type="text/html")
