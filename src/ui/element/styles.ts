import { css } from "lit";

/** Colours and type come from the host page. */
export const styles = css`
  :host { display: inline-grid; gap: 0.5em; width: 16em; max-width: 100%; vertical-align: top; }
  :host([hidden]) { display: none; }
  p { margin: 0; overflow-wrap: anywhere; }
  .pictures, .fields { display: grid; gap: 0.5em; grid-template-columns: repeat(auto-fit, minmax(min(7em, 100%), 1fr)); }
  .picture { position: relative; aspect-ratio: 1; overflow: hidden; border-radius: 0.5em; }
  .picture > * { position: absolute; width: 100%; height: 100%; }
  .undecided { fill: #999a; stroke: #fff8; stroke-width: 0.06; }
  .field { display: grid; font-size: 0.875em; }
  .activity { display: flex; gap: 0.5em; align-items: center; min-height: 2.25em; font-size: 0.875em; }
  progress { flex: 1; min-width: 0; }
  button, select { min-height: 2.25em; min-width: 0; font: inherit; }
  .error { padding-inline-start: 0.5em; border-inline-start: 3px solid #d2422a; font-size: 0.875em; }
`;
