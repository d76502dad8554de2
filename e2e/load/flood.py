"""Floods the gateway from inside a sandbox: flood.py KIND THREADS ENOUGH [ARGUMENT].

It prints "flooding" after ENOUGH rounds, and ends with its stdin. Any answer that it does not expect ends it with status 1.
"""
import itertools
import json
import os
import socket
import sys
import threading
import traceback
from urllib.parse import urlsplit

PROXY = ("127.0.0.1", urlsplit(os.environ["HTTP_PROXY"]).port)
hosts = (f"h{n}.refused.test" for n in itertools.count())
lock = threading.Lock()


def fresh_host():
    with lock:
        return next(hosts)


def channels(port):
    with socket.create_connection(("127.0.0.1", int(port))) as forward:
        assert forward.recv(1) == b"x"


def logs(port):
    try:
        with socket.create_connection(("127.0.0.1", int(port))) as mapped:
            raise AssertionError(f"a refused connection gave {mapped.recv(1)}")
    except ConnectionResetError:
        pass


def callbacks(path):
    with socket.socket(socket.AF_UNIX) as desk:
        desk.connect(path)
        desk.sendall(json.dumps({"address": fresh_host() + ":443"}).encode())
        desk.recv(4096)


def tunnel(address):
    proxy = socket.create_connection(PROXY)
    proxy.sendall(f"CONNECT {address} HTTP/1.1\r\nHost: {address}\r\n\r\n".encode())
    answer = proxy.recv(4096)
    assert answer.startswith(b"HTTP/1.1 200"), answer
    return proxy


def connections(address):
    tunnel(address).close()


def uploads(address, own=threading.local()):
    """A round is a second in which nothing more is taken."""
    if not hasattr(own, "tunnel"):
        own.tunnel = tunnel(address)
        own.tunnel.settimeout(1)
    try:
        while True:
            own.tunnel.send(bytes(1 << 16))
    except socket.timeout:
        pass


def refusals():
    requests = 50
    with socket.create_connection(PROXY) as proxy:
        proxy.sendall("".join(f"GET http://{fresh_host()}/ HTTP/1.1\r\nHost: x\r\n\r\n" for _ in range(requests)).encode())
        answers = proxy.makefile("rb")
        while requests:
            line = answers.readline()
            assert line
            if line.startswith(b"HTTP/"):
                assert line.startswith(b"HTTP/1.1 403"), line
                requests -= 1


kind, threads, enough, arguments = globals()[sys.argv[1]], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4:]
rounds = itertools.count(1)


def repeat():
    try:
        while True:
            kind(*arguments)
            if next(rounds) == enough:
                print("flooding", flush=True)
    except BaseException:
        traceback.print_exc()
        os._exit(1)


for _ in range(threads):
    threading.Thread(target=repeat, daemon=True).start()
sys.stdin.read()
os._exit(0)
