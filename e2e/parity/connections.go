//go:build linux

package parity

// connectionScripts cover what the sessions of one connection share.
var connectionScripts = []script{
	{
		// No session can end before all have begun.
		name: "forty-sessions-at-once",
		run: `master; mkfifo hold begun; exec 6<>hold 7<>begun
for i in {1..40}; do ssh -S m $H "echo $i; cat" <hold >begun 6>&- & done
head -40 <&7 | sort -u | wc -l`,
		want: "40",
	},
	{
		name: "stalled-session-holds-up-no-other",
		run: `master; exec 6< <(yes | ssh -S m $H yes); read -r <&6
head -c 10M /dev/zero | ssh -S m $H cat | wc -c`,
		want: "10485760",
	},
	{
		name: "rekey-under-load",
		run:  `head -c 12M /dev/urandom >data; ssh -o RekeyLimit=256K $H cat <data | cmp - data && echo same`,
		want: "same",
	},
	{
		// 82 is REQUEST_FAILURE, the answer to keepalive@openssh.com.
		name: "keepalive-answered",
		run:  `spawn sh -c 'exec ssh -vvv -N -o ServerAliveInterval=1 $H 2>&1'; await 'receive packet: type 82'; echo answered`,
		want: "answered",
	},
	{
		// ssh sends no-more-sessions@openssh.com right behind its one session, and opens forwards after it.
		name: "forward-after-no-more-sessions",
		run: `listen_there 127.0.0.1:0; spawn ssh -v -E log -L $PWD/s:127.0.0.1:$port $H 'echo up; cat'; await up
printf ab | peer call s; grep -o 'Requesting no-more-sessions' log`,
		want: "2 bytes\nRequesting no-more-sessions",
	},
}
