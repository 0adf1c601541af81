"""Tables as people and their programs save them."""

import gzip
import re


def semicolons(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


def with_header(text, change):
    header, _, rows = text.partition("\n")
    return f"{change(header)}\n{rows}"


def empty_rows(text):
    lines, empty = text.splitlines(), "," * text.partition("\n")[0].count(",")
    return "\n".join(["", lines[0], "", *lines[1:3], empty, "  ", *lines[3:], empty, "", ""])


def quoted(text):
    return "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines())


TEXTS = {
    "clean": str,
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "semicolons": semicolons,
    "tabs and decimal commas": lambda text: semicolons(text).replace(";", "\t"),
    "a declared separator": lambda text: "sep=;\n" + semicolons(text),
    "empty rows": empty_rows,
    "a title": lambda text: "Survey of 2020\nExported on 3 May\n\n" + text,
    "a title with a comma": lambda text: "Columbus, Ohio\n" + text,
    "a padded title": lambda text: with_header(text, lambda h: f"Wave 2{',' * h.count(',')}\n{h}"),
    "a comment": lambda text: "# made by hand\n" + text,
    "stray spaces": lambda text: text.replace(",", " , ").replace("\n", " \n"),
    "capitals": lambda text: with_header(text, str.upper),
    "quotes": quoted,
    "a separator at each end": lambda text: text.replace("\n", ",\n"),
}
VARIANTS = {name: lambda text, f=change: f(text).encode() for name, change in TEXTS.items()} | {
    "a byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: ("Données\n" + semicolons(text)).encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def written(folder, content, name="file.csv"):
    (path := folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def edges_of(network):
    """The weight of each edge by its ends' labels. An undirected one is listed both ways."""
    entries, nodes = network.to_sparse().tocoo(), network.nodes.tolist()
    triples = zip(entries.row, entries.col, entries.data, strict=True)
    return {(nodes[i], nodes[j]): weight for i, j, weight in triples}
