/** What a folder's scheduler offers and refuses. schedulers.checkpoints.test.ts compares the steps with diffusers'. */
import { expect, test } from "vitest";
import { checkDeclared } from "../../../src/contract/options.ts";
import { CountingDevice } from "../../../src/engine/device/counting.ts";
import { schedulerOptions, schedulersOf } from "../../../src/engine/published/schedulers.ts";
import { denoisingSteps } from "../../../src/engine/sampling/denoising.ts";

const DECLARED = schedulerOptions("pndm", 50);
const folder = (className, config = {}, usual = undefined) =>
  schedulersOf({ className, config, location: "test" }, DECLARED, usual);
const check = (schedulers, options) => checkDeclared(options, { ...DECLARED, ...schedulers.options });
const create = (schedulers, options, ...rest) => schedulers.create(check(schedulers, options), ...rest);
const failure = (code, message) => expect.objectContaining({ code, message: expect.stringMatching(message) });

test.each([
  ["DEISMultistepScheduler", "deis"],
  ["UniPCMultistepScheduler", "dpm++2m"],
  ["LMSDiscreteScheduler", "euler"],
  ["KDPM2AncestralDiscreteScheduler", "euler-ancestral"],
])("a folder of %s starts with %s", (className, name) => {
  expect(folder(className).options.scheduler.default).toBe(name);
});

test.each([
  ["EulerDiscreteScheduler", "interpolation_type", "log_linear"],
  ["EulerDiscreteScheduler", "use_exponential_sigmas", true],
  ["DPMSolverMultistepScheduler", "algorithm_type", "dpmsolver"],
  ["DPMSolverMultistepScheduler", "lambda_min_clipped", -5.1],
  ["UniPCMultistepScheduler", "use_flow_sigmas", true],
  ["PNDMScheduler", "prediction_type", "sample"],
  ["PNDMScheduler", "trained_betas", [0.1]],
  ["LCMScheduler", "unheard_of", 1],
])("%s is refused by name for its %s", (className, name, value) => {
  expect(() => folder(className, { [name]: value })).toThrow(failure("INVALID_MODEL", `sets "${name}"`));
});

test("a setting that only another class reads takes that class off the list", () => {
  const left = ["ddpm", "ddim", "pndm", "euler", "euler-ancestral", "deis", "lcm"];
  expect(folder("PNDMScheduler", { use_lu_lambdas: true }).options.scheduler.values).toEqual(left);
  expect(folder("DPMSolverMultistepScheduler", { use_lu_lambdas: true }, "ddim").options.scheduler.values).toEqual(
    left,
  );
});

test("karras starts as the folder has it, and is refused where it can't be turned on", () => {
  const refusal = failure("INVALID_OPTION", /karras cannot be set while scheduler is "pndm"/);
  expect(() => check(folder("PNDMScheduler"), { karras: true })).toThrow(refusal);

  const schedulers = folder("EulerDiscreteScheduler", { use_karras_sigmas: true });
  const timesteps = (options) => create(schedulers, { steps: 3, ...options }).timesteps;
  expect(timesteps({ karras: false })).toEqual([999, 499.5, 0]);
  expect(timesteps({})[1]).not.toBe(499.5);
  expect(timesteps({ scheduler: "euler-ancestral" })).toEqual([999, 499.5, 0]);
  expect(timesteps({ scheduler: "euler-ancestral", karras: false })).toEqual([999, 499.5, 0]);
});

test.each([
  ["LCMScheduler", {}, "consistency"],
  ["EulerAncestralDiscreteScheduler", { timestep_spacing: "trailing" }, "turbo"],
  ["DDIMScheduler", { timestep_spacing: "trailing", prediction_type: "v_prediction" }, undefined],
  ["EulerDiscreteScheduler", { timestep_spacing: "leading" }, undefined],
])("%s with %o tells of the distillation %s", (className, config, distillation) => {
  expect(folder(className, config).distillation).toBe(distillation);
});

test.each([
  [{ steps: 1 }, 0.6, {}, /strength 0.6 leaves no step of 1/],
  [{ steps: 51 }, 1, {}, /lcm takes at most 50 steps/],
  [{ steps: 4 }, 0.07, { respaced: true }, /lcm has 3 timesteps for 4 steps. Raise strength/],
])("a run that can't be scheduled is refused (%#)", (options, strength, pipeline, message) => {
  expect(() => create(folder("LCMScheduler"), options, strength, pipeline)).toThrow(failure("INVALID_OPTION", message));
});

test("pndm warms up by Runge-Kutta only where it has the four steps for it", () => {
  const calls = (steps) => create(folder("PNDMScheduler"), { steps }).timesteps.length;
  expect([1, 2, 3, 4, 5].map(calls)).toEqual([1, 3, 4, 13, 14]);
});

test.each(DECLARED.scheduler.values)(
  "%s keeps its coefficients finite at the most steps that it takes",
  (scheduler) => {
    const device = new CountingDevice();
    const unsound = [];
    device.dispatch = (_kernel, _tensors, params) =>
      unsound.push(...Object.values(params).filter((own) => !Number.isFinite(own)));
    const request = { device, shape: [1, 2, 2, 1], images: [] };
    const noise = () => device.empty(request.shape);
    for (const timestep_spacing of ["leading", "trailing", "linspace"]) {
      const schedulers = folder("DDIMScheduler", { timestep_spacing, steps_offset: 1, solver_order: 3 });
      const own = create(schedulers, { scheduler, steps: scheduler === "lcm" ? 50 : 1000 });
      expect([...denoisingSteps(request, own, noise, noise)].at(-1).step).toBe(own.timesteps.length);
      expect(unsound, timestep_spacing).toEqual([]);
    }
  },
);
