//go:build linux

package parity

// xDisplay gives the client an X server of the case's own, and an xauth that knows its cookies:
// the user's own, and the untrusted one that `xauth generate` would ask the server for.
//
// The cases take turns, since sshd's xauth may lose a cookie when two run at once.
const xDisplay = `exec 8>"$TOOLS/x11.lock"; flock 8
exec 5< <(peer xserver); read -r DISPLAY <&5; export DISPLAY
cat >xauth <<'END'
#!/bin/bash
case $* in
-f*generate*) ;;
-f*list*) echo "x/unix:0 MIT-MAGIC-COOKIE-1 22222222222222222222222222222222" ;;
*list*) echo "x/unix:0 MIT-MAGIC-COOKIE-1 11111111111111111111111111111111" ;;
esac
END
chmod +x xauth; X="-o XAuthLocation=$PWD/xauth"
`

const (
	trustedCookie   = "MIT-MAGIC-COOKIE-1 11111111111111111111111111111111"
	untrustedCookie = "MIT-MAGIC-COOKIE-1 22222222222222222222222222222222"
)

// x11Scripts rest on ssh itself: it gives the target a made-up cookie, and puts the real one in its place only if that comes back.
var x11Scripts = []script{
	{
		name: "x11-trusted",
		run:  xDisplay + `ssh -Y $X $H "echo \$DISPLAY | tr -s 0-9 N; $PEER xclient; $PEER xclient; stat -c %a ~/.Xauthority"`,
		want: "localhost:N.N\n" + trustedCookie + "\n" + trustedCookie + "\n600",
	},
	{
		name: "x11-untrusted",
		run:  xDisplay + `ssh -X -o ForwardX11Trusted=no $X $H "$PEER xclient"`,
		want: untrustedCookie,
	},
	{
		name: "x11-wrong-cookie",
		run:  xDisplay + `ssh -Y $X $H "$PEER xclient \$DISPLAY bad; $PEER xclient"`,
		want: "rejected\n" + trustedCookie,
	},
	{
		name: "x11-display-per-session",
		run: xDisplay + `spawn ssh -M -S m -Y $X $H 'echo $DISPLAY; cat'; read -r first <&4
ssh -S m -Y $X $H "test \$DISPLAY != $first && $PEER xclient && $PEER xclient $first"
ssh -S m $H 'echo ${DISPLAY-none}'`,
		want: trustedCookie + "\n" + trustedCookie + "\nnone",
	},
}
