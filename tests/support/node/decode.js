// Reads a JSON list of payloads in hex, and prints what sparkplug-payload makes of them.
const sparkplug = require("sparkplug-payload").get("spBv1.0");

const payloads = JSON.parse(require("fs").readFileSync(0, "utf8"));
const decoded = payloads.map((hex) => sparkplug.decodePayload(Buffer.from(hex, "hex")));
console.log(JSON.stringify(decoded, (_, value) => (value?.toNumber ? value.toNumber() : value)));
