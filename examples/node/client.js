// Submits a study to a gridcarve gateway and prints its plan. All that it knows of gridcarve is in the protos.
//
//   npm ci
//   node client.js 127.0.0.1:50051 study.json [--server-ca FILE --token-file FILE]

import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { parseArgs, promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";

const protos = loadSync("gridcarve/v1/service.proto", {
  includeDirs: [fileURLToPath(new URL("../../protos", import.meta.url))],
  keepCase: true,
  enums: String,
  defaults: true,
});
const { PlanningService } = grpc.loadPackageDefinition(protos).gridcarve.v1;

function connect(address, { "server-ca": authority, "token-file": tokenFile }) {
  let credentials = authority ? grpc.credentials.createSsl(readFileSync(authority)) : grpc.credentials.createInsecure();
  if (tokenFile) {
    const metadata = new grpc.Metadata();
    metadata.set("authorization", `Bearer ${readFileSync(tokenFile, "utf8").trim()}`);
    // gRPC refuses to put a token on a channel without TLS.
    credentials = credentials.compose(grpc.credentials.createFromMetadataGenerator((_, done) => done(null, metadata)));
  }
  const options = { "grpc.max_receive_message_length": 256 * 2 ** 20, "grpc.service_config_disable_resolution": 1 };
  return new PlanningService(address, credentials, options);
}

async function planned(client, study) {
  const call = (method, request) => promisify(client[method]).call(client, request);
  let { run } = await call("SubmitRun", { study, request_id: randomUUID() });
  for await ({ run } of client.WatchRun({ run_id: run.id })) console.error(run.state, run.activity);
  if (run.state !== "RUN_STATE_SUCCEEDED") throw new Error(`${run.state}: ${run.reason}`);
  return (await call("GetPlan", { run_id: run.id })).plan;
}

try {
  const options = { "server-ca": { type: "string" }, "token-file": { type: "string" } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  if (positionals.length !== 2) throw new Error("usage: node client.js HOST:PORT STUDY.json");
  const [address, studyFile] = positionals;
  const plan = await planned(connect(address, values), JSON.parse(readFileSync(studyFile, "utf8")));
  const { annual_cost, sites } = plan.allocation;
  console.log(JSON.stringify({ microgrids: plan.clustering.microgrids, annual_cost, sites }, null, 2));
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
