// As much of a gRPC server as the stand-in for the language host needs. The engine starts that twice in each run, and
// loading @grpc/grpc-js would double the cost of a start.
const { createServer } = require("node:http2");
const { buffer } = require("node:stream/consumers");

const [OK, UNIMPLEMENTED] = [0, 12];
/** A flag for compression, and the message's length. */
const PREFIX = 5;

function framed(message) {
  const frame = Buffer.concat([Buffer.alloc(PREFIX), message.serializeBinary()]);
  frame.writeUInt32BE(frame.length - PREFIX, 1);
  return frame;
}

/** Each method gets the request's bytes, `send` for each answer, and `onCancel`. The call ends when it resolves. */
exports.serve = (methods, onListening) => {
  const server = createServer().on("stream", async (stream, headers) => {
    const method = methods[headers[":path"].split("/").at(-1)];
    const status = method ? OK : UNIMPLEMENTED;
    stream.on("error", () => undefined).on("wantTrailers", () => stream.sendTrailers({ "grpc-status": status }));
    stream.respond({ "content-type": "application/grpc" }, { waitForTrailers: true });
    const request = (await buffer(stream.iterator({ destroyOnReturn: false }))).subarray(PREFIX);
    await method?.(request, {
      send: (message) => stream.write(framed(message)),
      onCancel: (listener) => stream.on("close", listener),
    });
    stream.end();
  });
  server.listen(0, "127.0.0.1", () => onListening(server.address().port));
};
