/** The face data set as data: attribute values, and the DiceBear parts that draw each of them. */
import * as adventurer from "@dicebear/adventurer";
import * as bigSmile from "@dicebear/big-smile";
import type { Style } from "@dicebear/core";
import * as dylan from "@dicebear/dylan";
import * as miniavs from "@dicebear/miniavs";
import * as openPeeps from "@dicebear/open-peeps";
import * as toonHead from "@dicebear/toon-head";

/** DiceBear options. Where one lists several parts, each face takes one of them. */
export type Parts = Record<string, string[] | number>;

export interface FaceStyle {
  artwork: Style<object>;
  parts: Parts;
  retouch?: (svg: string) => string;
  /** Per attribute, the values this style can draw. An empty record means that it has no such attribute. */
  attributes: Record<string, Record<string, Parts>>;
}

const palette = (option: string, colours: Record<string, string>): Record<string, Parts> =>
  Object.fromEntries(Object.entries(colours).map(([name, hex]) => [name, { [option]: [hex] }]));
const variants = (...numbers: number[]): string[] => numbers.map((n) => `variant${String(n).padStart(2, "0")}`);
const words = (list: string): string[] => list.split(/\s+/);

// One palette serves every style, so that a colour word means the same in all of them.
const colours = {
  background: palette("backgroundColor", {
    blue: "a9d8f5",
    pink: "ffc4d6",
    green: "b9e8bd",
    yellow: "fdeea3",
    purple: "c5b3ea",
  }),
  hair: palette("hairColor", {
    black: "221c20",
    brown: "86502a",
    blonde: "e8bc52",
    red: "d2422a",
    grey: "b4b4bc",
    blue: "3a66d6",
  }),
  skin: palette("skinColor", { light: "fbd8bd", tan: "e0a878", brown: "b0734a", dark: "70452d" }),
};

export const styles: Record<string, FaceStyle> = {
  adventurer: {
    artwork: adventurer,
    parts: {
      scale: 112,
      earringsProbability: 0,
      featuresProbability: 0,
      eyes: variants(1, 2, 3, 4, 5, 19, 22, 23, 24, 26),
      hair: words(`short01 short03 short04 short05 short07 short08 short09 short11 short12 short15 short16 short17
        long01 long02 long03 long06 long07 long08 long10 long13 long15 long16 long19 long20`),
    },
    attributes: {
      ...colours,
      glasses: {
        none: { glassesProbability: 0 },
        clear: { glassesProbability: 100, glasses: variants(2, 4, 5) },
        dark: { glassesProbability: 100, glasses: variants(1) },
      },
      expression: {
        happy: { mouth: variants(1, 5, 23, 25, 26, 27), eyebrows: variants(6, 10, 13) },
        neutral: { mouth: variants(9, 10, 19), eyebrows: variants(6, 10, 13) },
        upset: { mouth: variants(14, 15), eyebrows: variants(1, 2) },
      },
    },
  },
  bigSmile: {
    artwork: bigSmile,
    parts: { eyes: words("cheery normal starstruck winking sleepy") },
    attributes: {
      ...colours,
      glasses: {
        none: { accessoriesProbability: 0 },
        clear: { accessoriesProbability: 100, accessories: ["glasses"] },
        dark: { accessoriesProbability: 100, accessories: ["sunglasses"] },
      },
      expression: {
        happy: { mouth: words("openedSmile gapSmile teethSmile") },
        neutral: { mouth: ["unimpressed"] },
        upset: { mouth: ["openSad"], eyes: words("sad angry") },
      },
    },
  },
  dylan: {
    artwork: dylan,
    parts: {},
    attributes: {
      ...colours,
      glasses: { none: {} },
      expression: {
        happy: { mood: words("happy superHappy hopeful") },
        neutral: { mood: ["neutral"] },
        upset: { mood: words("sad angry confused") },
      },
    },
  },
  miniavs: {
    artwork: miniavs,
    parts: { hair: words("ponyTail long curly stylish elvis classic01 classic02") },
    // The artwork gives eyes the hair's colour, which can vanish into the skin. This inks them.
    retouch: (svg) => svg.replace(/#\w{6}(?="><rect x="30" y="36")|(?<=v1\.23Z" fill=")#\w{6}/g, "#14101c"),
    attributes: {
      ...colours,
      glasses: { none: { glassesProbability: 0 }, clear: { glassesProbability: 100 } },
      expression: { happy: {} },
    },
  },
  toonHead: {
    artwork: toonHead,
    parts: { scale: 125, translateY: 6, beardProbability: 20, clothesColor: words("b11f1f 0b3286 147f3c 545454") },
    attributes: {
      ...colours,
      glasses: { none: {} },
      expression: {
        happy: { mouth: words("laugh smile"), eyebrows: words("happy raised neutral") },
        upset: { mouth: words("angry sad"), eyebrows: words("angry sad"), eyes: words("wide humble") },
      },
    },
  },
  openPeeps: {
    artwork: openPeeps,
    parts: {
      scale: 110,
      maskProbability: 0,
      facialHair: words("chin full goatee1 moustache1"),
      clothingColor: words("e78276 ffcf77 78e185 8fa7df"),
      headContrastColor: words("b4b4bc d2422a e8bc52"),
      head: words(`afro bangs bangs2 bantuKnots bun buns cornrows flatTop grayBun grayMedium grayShort hatBeanie
        hijab long longBangs longCurly medium1 medium2 mediumBangs mediumStraight pomp short1 short3 turban`),
    },
    attributes: {
      ...colours,
      hair: {}, // Most heads are inked in black, and some are covered.
      glasses: {
        none: { accessoriesProbability: 0 },
        clear: { accessoriesProbability: 100, accessories: words("glasses glasses2 glasses4") },
        dark: { accessoriesProbability: 100, accessories: words("sunglasses sunglasses2") },
      },
      expression: {
        happy: { face: words("smileBig smileLOL smileTeethGap lovingGrin1") },
        neutral: { face: words("blank serious eyesClosed") },
        upset: { face: words("concerned rage veryAngry") },
      },
    },
  },
};
