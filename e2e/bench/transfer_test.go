//go:build linux

package bench

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"time"

	"github.com/postern-ssh/postern/e2e/rig"
)

const (
	mib      = 1 << 20
	bulkMiB  = 512
	fileMiB  = 1024
	treeSize = 10_000
)

func rate(mebibytes int, took time.Duration) float64 { return float64(mebibytes) / took.Seconds() }

func rateRow(name string, bound float64, m map[string]float64) row {
	return hostRow(name, "MiB/s", m, atLeast(bound, m[postern]/m[jump], "× ProxyJump"))
}

func bulk(d *fixture) []row {
	return []row{rateRow("bulk up", 1.5, compareHosts(5, d.upload)), rateRow("bulk down", 1.5, compareHosts(5, d.download))}
}

func (d *fixture) upload(host string) float64 {
	s, block := d.open(host, "echo; wc -c"), make([]byte, mib)
	began := time.Now()
	for range bulkMiB {
		_, err := s.in.Write(block)
		rig.Check(d, err)
	}
	rig.Check(d, s.in.Close())
	count, _ := s.out.ReadString('\n')
	took := time.Since(began)
	rig.Check(d, s.wait())
	d.expect("bytes that reached "+host, count, fmt.Sprintln(bulkMiB*mib))
	return rate(bulkMiB, took)
}

func (d *fixture) download(host string) float64 {
	s := d.open(host, fmt.Sprintf("echo; read -r; dd if=/dev/zero bs=1M count=%d status=none", bulkMiB))
	began := time.Now()
	_, err := io.WriteString(s.in, "\n")
	rig.Check(d, err)
	count := drain(s.out)
	took := time.Since(began)
	rig.Check(d, s.wait())
	d.expect("bytes from "+host, fmt.Sprint(count), fmt.Sprint(bulkMiB*mib))
	return rate(bulkMiB, took)
}

// drain takes a full pipe at each read, where io.Discard would take an eighth.
func drain(r io.Reader) (count int) {
	block := make([]byte, mib)
	for {
		n, err := r.Read(block)
		if count += n; err != nil {
			return count
		}
	}
}

func (d *fixture) writeRandom(path string, random io.Reader, size int64) {
	file, err := os.Create(path)
	rig.Check(d, err)
	_, err = io.CopyN(file, random, size)
	rig.Check(d, err)
	rig.Check(d, file.Close())
}

// scp copies one file there and back. Each copy is removed before the next, so that no path pays for writing another's to disk.
func scp(d *fixture) []row {
	d.writeRandom(d.dir+"/file", rand.NewChaCha8([32]byte{}), fileMiB*mib)
	want := rig.Sh(d, d.dir, "sync file; cksum <file")
	copyFile := func(from, to string) float64 {
		return rate(fileMiB, d.time(exec.Command("scp", "-q", "-F", d.config(), from, to)))
	}
	backs := map[string][]float64{}
	up := compareHosts(3, func(host string) float64 {
		remote := d.scratch(host)
		there := copyFile(d.dir+"/file", host+":"+remote)
		d.expect("the file on "+host, d.run(host, "cksum <"+remote), want)
		backs[host] = append(backs[host], copyFile(host+":"+remote, d.dir+"/back"))
		d.expect("the file from "+host, rig.Sh(d, d.dir, "cksum <back; rm back"), want)
		d.run(host, "rm "+remote)
		return there
	})
	return []row{rateRow("scp of 1 GiB, up", 1.2, up), rateRow("scp of 1 GiB, down", 1.2, medians(backs))}
}

func rsync(d *fixture) []row {
	const checksum = "find . -type f | LC_ALL=C sort | xargs cksum | cksum"
	random := rand.NewChaCha8([32]byte{})
	for i := range treeSize {
		folder := fmt.Sprintf("%s/tree/%d", d.dir, i/100)
		rig.Check(d, os.MkdirAll(folder, 0o755))
		d.writeRandom(fmt.Sprintf("%s/%d", folder, i), random, 4<<10)
	}
	want := rig.Sh(d, d.dir+"/tree", checksum)
	// Each copy goes to a new folder and stays: ext4 is slow to reuse the inodes of files that were just deleted.
	copies := 0
	m := compareHosts(5, func(host string) float64 {
		copies++
		remote := fmt.Sprint(d.scratch(host), copies)
		rig.Sh(d, d.dir, "sync -f .")
		took := d.time(exec.Command("rsync", "-rt", "-e", "ssh -F "+d.config(), d.dir+"/tree/", host+":"+remote))
		d.expect("the files on "+host, d.run(host, "cd "+remote+" && "+checksum), want)
		return treeSize / took.Seconds()
	})
	return []row{hostRow("rsync of 10,000 files", "files/s", m, atLeast(1.2, m[postern]/m[jump], "× ProxyJump"))}
}
