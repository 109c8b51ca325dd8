// What the generated types must allow, and must refuse. check_typescript.py compiles this.
import { components } from "./api";

type Schemas = components["schemas"];

export function summary(result: Schemas["Result"]): string {
  if (result.status === "failed") return result.error.message;
  return `${result.model.type} misses by ${result.fit.rmse.toFixed(4)}`;
}

export function unchecked(result: Schemas["Result"]): number {
  // @ts-expect-error: a result may have no fit.
  return result.fit.rmse;
}

export function alphaOf(result: Schemas["Result"]): number | undefined {
  if (result.status === "ok" && result.model.type === "sabr") return result.model.params.alpha;
}

export function priceWith(result: Schemas["Result"]): Schemas["PriceRequest"] | undefined {
  if (result.status !== "failed") return { model: result.model, strikes: [1], option_types: ["put"] };
}

export const laterCode: Schemas["Message"] = { code: "of_a_later_release", message: "" };

export const byOtherName: Schemas["BetaRequest"] = { points: [], vol_type: "normal" };
// @ts-expect-error: one of the two names is needed.
export const byNeitherName: Schemas["BetaRequest"] = { points: [] };
// @ts-expect-error: a field with a default keeps its type.
export const noSuchMethod: Schemas["SabrSpec"] = { type: "sabr", method: "guess" };
// @ts-expect-error: a field with no default is still needed.
export const noMarket: Schemas["CalibrateRequest"] = { model: { type: "sabr" } };
