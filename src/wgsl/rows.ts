/**
 * The frame for kernels that reduce along rows. Each is written once, as `fn each_row(row, lane)`, and walks its
 * row in strides of LANES. On hardware a workgroup shares a row; in software a thread has a row to itself, and
 * the reductions vanish.
 */

export interface RowLayout {
  lanes: number;
  rowsPerGroup: number;
  /** Whether its lanes are one subgroup, and so need no barriers. */
  subgroups?: boolean;
}

export const SHARED_ROWS: RowLayout = { lanes: 64, rowsPerGroup: 1 };
export const PRIVATE_ROWS: RowLayout = { lanes: 1, rowsPerGroup: 4 };

const alone = /* wgsl */ `
  fn row_sum(value: f32, lane: u32) -> f32 { return value; }
  fn row_best(value: Best, lane: u32) -> Best { return value; }`;

const reduction = (name: string, type: string, combine: (a: string, b: string) => string): string => /* wgsl */ `
  var<workgroup> ${name}_parts: array<${type}, LANES>;
  fn ${name}(value: ${type}, lane: u32) -> ${type} {
    ${name}_parts[lane] = value;
    for (var half = LANES / 2u; half > 0u; half /= 2u) {
      workgroupBarrier();
      if (lane < half) { ${name}_parts[lane] = ${combine(`${name}_parts[lane]`, `${name}_parts[lane + half]`)}; }
    }
    return workgroupUniformLoad(&${name}_parts[0]);
  }`;

const together =
  reduction("row_sum", "f32", (a, b) => `${a} + ${b}`) + reduction("row_best", "Best", (a, b) => `better(${a}, ${b})`);

const inSubgroup = /* wgsl */ `
  fn row_sum(value: f32, lane: u32) -> f32 { return subgroupAdd(value); }
  fn row_best(value: Best, lane: u32) -> Best {
    let score = subgroupMax(value.score);
    return Best(score, subgroupMin(select(0xffffffffu, value.index, value.score == score)));
  }`;

export function overRows(
  { lanes, rowsPerGroup, subgroups }: RowLayout,
  code: string,
): { threads: number; subgroups?: boolean; code: string } {
  const call =
    lanes > 1
      ? "each_row(group, thread);"
      : `let row = group * ${rowsPerGroup}u + thread; if (row < p.rows) { each_row(row, 0u); }`;
  return {
    threads: lanes * rowsPerGroup,
    subgroups,
    code: /* wgsl */ `
      const LANES = ${lanes}u;
      struct Best { score: f32, index: u32 }
      // Ties go to the lowest index.
      fn better(a: Best, b: Best) -> Best {
        let second = b.score > a.score || (b.score == a.score && b.index < a.index);
        return Best(select(a.score, b.score, second), select(a.index, b.index, second));
      }
      ${subgroups ? inSubgroup : lanes > 1 ? together : alone}
      ${code}
      fn main(group: u32, thread: u32) { ${call} }`,
  };
}
