"""The response parser, however its input is cut or damaged."""

import random
from unittest import TestCase

from sample import fuzz_cases

from podtable._responses import HEAD_BYTES, BrokenResponse, Response

BROKEN = "broken"
CHUNKED = "HTTP/1.1 200 OK|Transfer-Encoding: Chunked||"
# A `|` stands for the end of a line. Each gives the status, the body, and whether the connection is kept.
GOOD = {
    "HTTP/1.1 200 OK|content-length: 2||{}": (200, b"{}", True),
    "HTTP/1.1 404|X-Content-Length: 9|Content-Length:\t002 ||{}": (404, b"{}", True),
    "HTTP/1.1 200 OK|Content-Length: 0||": (200, b"", True),
    "HTTP/1.1 204 No Content||": (204, b"", True),
    "HTTP/1.1 413 Too Large|Connection: Upgrade, Close|Content-Length: 1||a": (413, b"a", False),
    "HTTP/1.0 200 OK|Content-Length: 1||a": (200, b"a", False),
    "HTTP/1.1 200 OK||until||the end": (200, b"until\r\n\r\nthe end", False),
    "HTTP/1.1 100 Continue||HTTP/1.1 202 Accepted|Content-Length: 1||a": (202, b"a", True),
    CHUNKED + "2|ab|A;name=value|01234|789|0||": (200, b"ab01234\r\n789", True),
    CHUNKED + "1|a|0|Trailer: x||": (200, b"a", True),
}
BAD = [
    "",
    "-ERR unknown command||",
    "HTTP/2 200 OK||",
    "HTTP/1.1 2000 OK||",
    "HTTP/1.1 200 OK|Content-Length: 3||{}",
    "HTTP/1.1 200 OK|Content-Length: -1||",
    "HTTP/1.1 200 OK|Content-Length: +1||a",
    "HTTP/1.1 200 OK|Content-Length: " + "9" * 5000 + "||",
    "HTTP/1.1 200 OK|Content-Length: 1|Content-Length: 2||ab",
    "HTTP/1.1 200 OK|Content-Length: 5|Transfer-Encoding: chunked||0||",
    "HTTP/1.1 200 OK|Transfer-Encoding: gzip||a",
    CHUNKED + "1|a|",
    CHUNKED + "1|ab|0||",
    CHUNKED + "0x1|a|0||",
    CHUNKED + "-1|a|0||",
]


def wire(text: str) -> bytes:
    return text.replace("|", "\r\n").encode()


def parse(content: bytes, piece_bytes: int) -> object:
    response = Response()
    body = b""
    at = 0
    try:
        while not response.is_complete:
            body += response.feed(content[at : at + piece_bytes])
            at += piece_bytes
    except BrokenResponse:
        return BROKEN
    return response.status, body, response.keeps_connection and at >= len(content)


class ResponsesTest(TestCase):
    def test_examples_in_pieces_of_any_size(self) -> None:
        for text, wanted in (GOOD | dict.fromkeys(BAD, BROKEN)).items():
            for piece_bytes in range(1, 100):
                self.assertEqual(parse(wire(text), piece_bytes), wanted, (text, piece_bytes))

    def test_bytes_after_the_answer_spoil_the_connection(self) -> None:
        self.assertEqual(parse(wire("HTTP/1.1 200 OK|Content-Length: 1||ab"), 100), (200, b"a", False))

    def test_the_answer_to_a_head_has_no_body(self) -> None:
        response = Response(is_to_head=True)
        response.feed(wire("HTTP/1.1 200 OK|Content-Length: 7||"))
        self.assertTrue(response.is_complete)

    def test_a_header_is_found_by_its_whole_name(self) -> None:
        response = Response()
        response.feed(wire("HTTP/1.1 200 OK|X-A: 1|A-B: 2|A:  3 |Last:||"))
        self.assertEqual([response.header(name) for name in (b"a", b"last", b"b")], [b"3", b"", None])

    def test_all_but_the_body_is_bounded(self) -> None:
        for start, repeated in (
            ("HTTP/1.1 200 OK|", "Name: value|"),
            ("", "HTTP/1.1 100 Continue||"),
            (CHUNKED + "1;", "x"),
            (CHUNKED + "0|", "Name: value|"),
        ):
            with self.subTest(start), self.assertRaises(BrokenResponse):
                Response().feed(wire(start + repeated * (2 * HEAD_BYTES // len(repeated))))

    def test_fuzz_the_cuts_make_no_difference(self) -> None:
        chooser = random.Random(1)
        outcomes = set()
        for _ in range(fuzz_cases(10_000)):
            content = bytearray(wire(chooser.choice(list(GOOD))))
            for _ in range(chooser.randrange(4)):
                at = chooser.randrange(len(content) + 1)
                inserted = chooser.choice([b"", b"\r\n", b"\r", b"\n", b"0", b"f", b":", b" ", chooser.randbytes(1)])
                content[at : at + chooser.randrange(3)] = inserted
            whole = parse(bytes(content), len(content) + 1)
            self.assertEqual(parse(bytes(content), chooser.randrange(1, 20)), whole, content)
            outcomes.add(whole == BROKEN)
        self.assertEqual(outcomes, {True, False})
