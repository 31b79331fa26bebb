// npm run example: serves the page in docs/example until it is interrupted.
import { join } from "node:path";
import { projectRoot } from "../test/support/environment";
import { serveExample } from "./example-page";

serveExample(join(projectRoot, ".cache/example"), 8000).then(({ url }) =>
  console.log(`Open ${url}`),
);
