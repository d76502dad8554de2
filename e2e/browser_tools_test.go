package e2e

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// As testdata/browser/install names them.
const (
	playwrightTool  = "playwright-1.64.1"
	codeServerTool  = "code-server-4.100.3"
	oauth2ProxyTool = "oauth2-proxy-v7.15.6/oauth2-proxy"
)

func browserTool(t *testing.T, name string) string {
	t.Helper()
	path := filepath.Join(rig.Of(os.UserCacheDir()).OK(t), "postern/browser", name)
	if _, err := os.Stat(path); err != nil {
		t.Fatalf("%v; run e2e/testdata/browser/install", err)
	}
	return path
}

// A webClient keeps cookies and follows redirects as a browser does, and finds every name at one address.
type webClient struct {
	*http.Client
	t *testing.T
}

func newWebClient(t *testing.T, address string) webClient {
	transport := &http.Transport{
		TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, // the test's own certificate
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", address)
		},
	}
	t.Cleanup(transport.CloseIdleConnections)
	return webClient{&http.Client{Transport: transport, Jar: rig.Of(cookiejar.New(nil)).OK(t)}, t}
}

// signedIn returns a client that has opened user's link to their page.
func signedIn(t *testing.T, g *rig.Gateway, user string, options ...string) webClient {
	t.Helper()
	c := newWebClient(t, g.HTTP)
	c.get(g.Run(user, "port url", options...).OK()).is(http.StatusOK, "Workspaces")
	return c
}

type webAnswer struct {
	t      *testing.T
	status int
	header http.Header
	url    *url.URL // after redirects
	body   string
}

// request takes headers as name, value, name, value.
func (c webClient) request(method, address, body string, headers ...string) *http.Request {
	ctx, cancel := context.WithTimeout(c.t.Context(), rig.Timeout)
	c.t.Cleanup(cancel)
	request := rig.Of(http.NewRequestWithContext(ctx, method, address, strings.NewReader(body))).OK(c.t)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Add(headers[i], headers[i+1])
	}
	return request
}

func (c webClient) send(method, address, body string, headers ...string) webAnswer {
	c.t.Helper()
	response, err := c.Do(c.request(method, address, body, headers...))
	rig.Check(c.t, err)
	defer response.Body.Close()
	return webAnswer{c.t, response.StatusCode, response.Header, response.Request.URL, string(rig.Of(io.ReadAll(response.Body)).OK(c.t))}
}

func (c webClient) get(address string, headers ...string) webAnswer {
	c.t.Helper()
	return c.send(http.MethodGet, address, "", headers...)
}

func (c webClient) post(address string, form url.Values, headers ...string) webAnswer {
	c.t.Helper()
	return c.send(http.MethodPost, address, form.Encode(), append(headers, "Content-Type", "application/x-www-form-urlencoded")...)
}

func (a webAnswer) is(status int, texts ...string) webAnswer {
	a.t.Helper()
	for _, text := range append(texts, "") {
		if a.status != status || !strings.Contains(a.body, text) {
			a.t.Fatalf("%s: want %d with %q, got %d:\n%s", a.url, status, text, a.status, a.body[max(0, len(a.body)-2000):])
		}
	}
	return a
}

func (a webAnswer) lacks(texts ...string) {
	a.t.Helper()
	for _, text := range texts {
		if strings.Contains(a.body, text) {
			a.t.Errorf("%s has %q:\n%s", a.url, text, a.body)
		}
	}
}

// chromium is a headless browser with a profile for each user.
type chromium struct {
	t       *testing.T
	process *rig.Process
	steps   int
}

func startChromium(t *testing.T, g *rig.Gateway) *chromium {
	path, err := exec.LookPath("chromium")
	if err != nil {
		t.Fatalf("%v; run e2e/testdata/browser/install", err)
	}
	host, _, _ := net.SplitHostPort(g.HTTP)
	c := &chromium{t: t, process: rig.Spawn(t, exec.Command("node", "testdata/browser/drive.js", browserTool(t, playwrightTool), path, host))}
	t.Cleanup(func() {
		_ = c.process.Stdin.Close()
		c.process.Wait()
	})
	return c
}

// do runs Playwright code with user's page, and returns what that returns.
func (c *chromium) do(user, format string, args ...any) string {
	c.t.Helper()
	value, problem := c.try(user, fmt.Sprintf(format, args...))
	if problem != "" {
		c.picture(user, "failure")
		c.t.Fatalf("%s: %s", format, problem)
	}
	return value
}

func (c *chromium) try(user, code string) (value, problem string) {
	c.t.Helper()
	c.steps++
	c.process.Type(string(rig.Of(json.Marshal([]string{user, code})).OK(c.t)) + "\n")
	c.process.Expect(fmt.Sprintf(" #%d.\n", c.steps))
	var result struct{ Value, Error string }
	rig.Check(c.t, json.NewDecoder(strings.NewReader(strings.Split(c.process.Stdout.String(), "\n")[c.steps-1])).Decode(&result))
	return result.Value, result.Error
}

func (c *chromium) sees(user, text string) {
	c.t.Helper()
	c.do(user, "await page.getByText(%q).first().waitFor()", text)
}

// picture saves the page into the folder that POSTERN_TEST_PICTURES names, if any. It does not wait for the page to finish loading.
func (c *chromium) picture(user, name string) {
	if dir := os.Getenv("POSTERN_TEST_PICTURES"); dir != "" {
		c.try(user, fmt.Sprintf(`const { data } = await (await page.context().newCDPSession(page)).send('Page.captureScreenshot');
			process.mainModule.require('fs').writeFileSync(%q, data, 'base64')`, filepath.Join(dir, name+".png")))
	}
}
