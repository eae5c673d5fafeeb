import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["target/"] },
  js.configs.recommended,
  { files: ["src/**/*.js", "examples/**/*.js"], languageOptions: { globals: globals.browser } },
  { files: ["**/*.cjs", "tests/**/*.mjs", "examples/**/*.mjs"], languageOptions: { globals: globals.node } },
  // Every release of Node must be able to parse the shim.
  { files: ["src/**/*.cjs"], languageOptions: { ecmaVersion: 2015 }, rules: { "no-unused-vars": ["error", { caughtErrors: "none" }] } },
];
