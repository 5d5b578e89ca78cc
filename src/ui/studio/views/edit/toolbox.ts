/** What Edit gives its tools. */
import type { Choice, GeneratorInfo, Options } from "../../../../index.ts";
import type { Edit } from "./requests.ts";

/** What the tools are set to. Shares are in percent. */
export interface ToolSettings {
  brush: number;
  strength?: number;
  variation: number;
  layout: number;
  condition: Choice;
  attribute: string;
  value: string;
  /** These two are for a model that edits by instruction. */
  instruction: string;
  references: ImageData[];
}

export const FIRST_TOOLS: ToolSettings = {
  brush: 8,
  variation: 50,
  layout: 12,
  condition: {},
  attribute: "",
  value: "",
  instruction: "",
  references: [],
};

export interface Toolbox {
  model: GeneratorInfo;
  hasStandIn: boolean;
  options: Options;
  tools: ToolSettings;
  image: ImageData;
  /** Only if anything is painted. */
  mask?: ImageData;
  busy: boolean;
  setOptions(options: Options): void;
  setTools(changes: Partial<ToolSettings>): void;
  clearMask(): void;
  addReferences(files: File[]): void;
  /** Makes an edit, and then says that it is `done`. */
  apply(edit: Edit, done: string): void;
}
