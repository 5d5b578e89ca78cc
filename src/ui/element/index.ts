import { SmaltiGenerator } from "./generator.ts";

if (!customElements.get("smalti-generator")) customElements.define("smalti-generator", SmaltiGenerator);
