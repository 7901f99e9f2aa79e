// Run by check_with_grafana_packages.sh, in a folder that has the packages.
const assert = require("node:assert");
const fs = require("node:fs");
const path = require("node:path");
const ts = require("typescript");

// @grafana/data expects a browser.
const { window } = new (require("jsdom").JSDOM)("", { url: "http://localhost/" });
for (const name of ["window", "document", "navigator", "Element", "HTMLElement", "localStorage"]) {
  Object.defineProperty(globalThis, name, { value: window[name], configurable: true });
}
const data = require("@grafana/data");

const folder = process.argv[2];
const boards = fs.readdirSync(folder).map((name) => JSON.parse(fs.readFileSync(path.join(folder, name))));
const panels = boards.flatMap((board) => board.panels);
const problems = [];

const units = new Set(data.getValueFormats().flatMap((group) => group.submenu.map((unit) => unit.value)));
const transformers = new Set(Object.values(data.DataTransformerID));
const colourOf = data.createTheme().visualization.getColorByName;
for (const panel of panels) {
  const complain = (text) => problems.push(`${panel.title}: ${text}`);
  JSON.stringify(panel.fieldConfig, (key, value) => {
    const unit = key === "unit" ? value : value?.id === "unit" ? value.value : undefined;
    if (unit && !units.has(unit) && !unit.startsWith("suffix:")) complain(`no unit ${unit}`);
    const colour = ["color", "fixedColor"].includes(key) && typeof value === "string" && value;
    if (colour && colourOf(colour) === colour) complain(`no colour ${colour}`);
    return value;
  });
  for (const { id } of panel.transformations ?? []) if (!transformers.has(id)) complain(`no transformer ${id}`);
  for (const id of panel.options?.reduceOptions?.calcs ?? []) {
    if (!data.fieldReducers.getIfExists(id)) complain(`no reducer ${id}`);
  }
}

// The Python tests escape a site's name as this does.
assert.equal(data.escapeRegex("\\^$*+?.()|[]{}/ '\",-<=ጎ"), "\\\\\\^\\$\\*\\+\\?\\.\\(\\)\\|\\[\\]\\{\\}\\/ '\",-<=ጎ");

// As literals, so that the compiler refuses unknown keys. Loose<> lets a string stand for its enum member.
const TYPES = { timeseries: "timeseries", stat: "stat", table: "table", "state-timeline": "statetimeline" };
const lines = [
  'import type { Dashboard, TableFieldOptions } from "@grafana/schema";',
  "type Loose<T> = T extends string ? `${T}` : T extends (infer U)[] ? Loose<U>[]",
  "  : T extends object ? { [K in keyof T]?: Loose<T[K]> } : T;",
  ...Object.values(TYPES).map(
    (name) =>
      `import type * as ${name} from "./node_modules/@grafana/schema/dist/types/raw/composable/${name}/panelcfg/x/types.gen";`,
  ),
];
const declare = (type, value) => lines.push(`const v${lines.length}: Loose<${type}> = ${JSON.stringify(value)};`);
for (const board of boards) {
  // An annotation's target belongs to the data source, which the schema knows nothing of.
  const list = board.annotations.list?.map(({ target, ...rest }) => rest);
  // The SDK gives every variable the settings of an interval variable, which the schema lacks.
  const variables = board.templating.list.map(({ auto, auto_min, auto_count, ...rest }) => rest);
  declare("Dashboard", { ...board, annotations: { list }, templating: { list: variables } });
}
for (const panel of panels) {
  const name = TYPES[panel.type];
  const custom = { ...panel.fieldConfig.defaults.custom };
  for (const { id, value } of panel.fieldConfig.overrides.flatMap((override) => override.properties)) {
    if (id.startsWith("custom.")) custom[id.slice("custom.".length)] = value;
  }
  declare(`${name}.Options`, panel.options);
  if (name !== "stat") declare(name === "table" ? "TableFieldOptions" : `${name}.FieldConfig`, custom);
}
lines.push("// @ts-expect-error A misspelt key must be refused.");
declare("timeseries.FieldConfig", { lineWidht: 1 });
fs.writeFileSync("boards.ts", lines.join("\n"));
const options = { strict: true, noEmit: true, skipLibCheck: true, types: [], module: "esnext", moduleResolution: "bundler" };
const program = ts.createProgram(["boards.ts"], ts.convertCompilerOptionsFromJson(options, ".").options);
for (const { messageText } of ts.getPreEmitDiagnostics(program)) {
  problems.push(ts.flattenDiagnosticMessageText(messageText, " ").slice(0, 300));
}

console.log([...new Set(problems)].join("\n") || `${boards.length} dashboards and ${panels.length} panels are in order.`);
process.exit(problems.length ? 1 : 0);
