// A user's server, on port 3000 of IPv4's loopback and 3001 of all addresses.
const { createHash } = require('crypto');
const http = require('http');

const listeners = new Set();

function serve(request, response) {
  const url = new URL(request.url, 'http://app');
  switch (url.pathname) {
    case '/events':
      response.writeHead(200, { 'Content-Type': 'text/event-stream' }).write('data: first\n\n');
      return listeners.add(response);
    case '/send':
      listeners.forEach((listener) => listener.write('data: second\n\n'));
      return response.end();
    case '/set':
      url.searchParams.forEach((value, name) => response.appendHeader(name, value));
      return response.end();
    case '/worker.js':
    case '/folder/worker.js':
      return response.writeHead(200, { 'Content-Type': 'text/javascript', 'Service-Worker-Allowed': '/' }).end('onfetch = () => {}');
    case '/page':
      response.setHeader('Cache-Control', 'max-age=3600');
      response.setHeader('Content-Type', 'text/html');
      return response.end('<h1>The app</h1>');
    default:
      return response.end(JSON.stringify({ url: request.url, headers: request.headers }));
  }
}

// Echoes WebSocket messages of under 126 bytes.
function upgrade(request, socket) {
  const accept = createHash('sha1').update(request.headers['sec-websocket-key'] + '258EAFA5-E914-47DA-95CA-C5AB0DC85B11').digest('base64');
  socket.write(`HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: ${accept}\r\n\r\n`);
  socket.on('error', () => {}).on('data', (frame) => {
    const text = frame.subarray(6).map((byte, i) => byte ^ frame[2 + (i % 4)]);
    socket.write(Buffer.concat([Buffer.from([frame[0], text.length]), text]));
  });
}

process.title = '<b>app</b>';
http.createServer(serve).on('upgrade', upgrade).listen(3000, '127.0.0.1', () => http.createServer(serve).listen(3001));
