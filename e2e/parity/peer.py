"""The far end of a forward, or a person at a terminal. It runs on the client and on the target.

  serve ADDRESS       print the port; tell one caller how many bytes it sent, after its EOF
  serve ADDRESS talk  print the port; greet one caller and half-close; print how many bytes it sent
  call ADDRESS        send stdin and half-close; print the answer, or "refused"
  xserver             be an X server: print the display; tell each client the cookie that it came with
  xclient [DISPLAY]   connect with the cookie from ~/.Xauthority, as Xlib does; print the answer, or "rejected"
  xclient DISPLAY bad likewise, with another cookie
  terminal COMMAND…   run COMMAND in an 80x24 terminal; a line "ROWS COLS" on stdin resizes it

ADDRESS is HOST:PORT, or the path of a Unix socket.
"""
import os
import socket
import struct
import sys


def endpoint(address):
    if ":" not in address:
        return socket.socket(socket.AF_UNIX), address
    host, _, port = address.rpartition(":")
    return socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET), (host, int(port))


def serve(address, talk=False):
    listener, name = endpoint(address)
    listener.bind(name)
    listener.listen()
    print(listener.getsockname()[1] if isinstance(name, tuple) else 0, flush=True)
    with listener.accept()[0] as caller:
        if talk:
            caller.sendall(b"hello\n")
            caller.shutdown(socket.SHUT_WR)
            print(len(caller.makefile("rb").read()))
        else:
            caller.sendall(b"%d bytes\n" % len(caller.makefile("rb").read()))


def call(address):
    server, name = endpoint(address)
    try:
        server.connect(name)
    except (ConnectionRefusedError, FileNotFoundError):
        print("refused")
        return
    server.sendall(sys.stdin.buffer.read())
    server.shutdown(socket.SHUT_WR)
    sys.stdout.buffer.write(server.makefile("rb").read())


def xserver():
    listener = socket.create_server(("127.0.0.1", 0))
    print("127.0.0.1:%d" % (listener.getsockname()[1] - 6000), flush=True)
    while True:
        with listener.accept()[0] as caller, caller.makefile("rb") as stream:
            setup = stream.read(48)  # 12 bytes, the protocol's name padded to 20, and the cookie
            if setup:
                caller.sendall(b"%s %s\n" % (setup[12:30], setup[32:].hex().encode()))


def xclient(display=os.environ.get("DISPLAY"), bad=False):
    host, number = display.split(".")[0].split(":")
    cookies = {}
    with open(os.path.expanduser("~/.Xauthority"), "rb") as file:
        while family := file.read(2):
            address, screen, protocol, cookie = (file.read(int.from_bytes(file.read(2), "big")) for _ in range(4))
            cookies.setdefault((family, address.decode(), screen.decode()), (protocol, cookie))
    protocol, cookie = cookies[b"\1\0", socket.gethostname(), number]
    with socket.create_connection((host, 6000 + int(number))) as server:
        server.sendall(struct.pack(">cxHHHHxx20s16s", b"B", 11, 0, len(protocol), len(cookie), protocol, b"" if bad else cookie))
        try:
            print(server.makefile().read().strip() or "rejected")
        except ConnectionResetError:
            print("rejected")


def terminal(*command):
    import fcntl, struct, termios, threading

    def resize(fd, rows, cols):
        fcntl.ioctl(fd, termios.TIOCSWINSZ, struct.pack("4H", int(rows), int(cols), 0, 0))

    pid, master = os.forkpty()
    if pid == 0:
        resize(0, 24, 80)
        os.execvp(command[0], command)

    def follow():
        for line in open(0, "rb", buffering=0):
            resize(master, *line.split())

    threading.Thread(target=follow, daemon=True).start()
    try:
        while True:
            os.write(1, os.read(master, 4096))
    except OSError:  # EIO: the command has ended
        os._exit(0)


{"serve": serve, "call": call, "xserver": xserver, "xclient": xclient, "terminal": terminal}[sys.argv[1]](*sys.argv[2:])
