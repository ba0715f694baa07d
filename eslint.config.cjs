const globals = require("globals");

module.exports = [
  { ignores: ["target", "dist", "**/dist"] },
  require("@eslint/js").configs.recommended,
  ...require("typescript-eslint").configs.recommended.map((config) => ({ ...config, files: ["**/*.ts"] })),
  { languageOptions: { globals: globals.node } },
  { files: ["cli/**"], languageOptions: { globals: globals.browser } },
];
