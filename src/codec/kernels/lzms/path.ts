// Follows the best offers: forwards to learn the coder's state at a position, and backwards to write the items.
import { get32, set32 } from "../common/arrays";
import { distanceFor, listAt } from "../matching/tree-lists";
import { DELTA, FRESH, LITERAL } from "./format";
import { writeLiteral, writeMatch } from "./item-writer";
import { bestOffer, MAX_REACH, offerKind, offerLength, STRETCH_SIZE } from "./offers";
import { applyLiteral, applyMatch, copyState, STATE_SIZE } from "./path-state";

/**
 * The kind of an offer for up to three items: perhaps a match, then a literal, then a match that resumes the newest
 * source of its family. Add DELTA for that family. Only the best path to a position is followed up, and that is
 * often not the one that could resume, so such paths are offered whole.
 */
export const RESUMED = LITERAL + 1;

/** Where the best offer is RESUMED, an offer with the length and kind of its first match. The length may be 0. */
export const OPENERS = memory.data(4 * MAX_REACH, 16);
/** The source of the fresh delta match from each position. */
export const FRESH_DELTAS = memory.data(4 * (STRETCH_SIZE + 1), 16);
const STATES = memory.data(STATE_SIZE * (STRETCH_SIZE + 1), 64);
/** The ends of the path's offers, last first. */
const STOPS = memory.data(4 * (STRETCH_SIZE + 1), 16);

// @inline
export function stateAt(at: i32): usize {
  return STATES + at * STATE_SIZE;
}

// @inline
function originOf(at: i32): i32 {
  const offer = bestOffer(at);
  return at - offerLength(offer) - (offerKind(offer) > LITERAL ? 1 + offerLength(get32(OPENERS, at)) : 0);
}

/** Has a meaning only for a fresh match. */
// @inline
function sourceOf(start: i32, origin: i32, offer: u32): i32 {
  if (offerKind(offer) === FRESH) return distanceFor(listAt(start + origin), offerLength(offer));
  return get32(FRESH_DELTAS, origin);
}

function applyResumed(start: i32, origin: i32, at: i32): void {
  const opener = get32(OPENERS, at);
  if (offerLength(opener) > 0) applyMatch(stateAt(at), offerKind(opener), sourceOf(start, origin, opener));
  applyLiteral(stateAt(at));
  applyMatch(stateAt(at), offerKind(bestOffer(at)) & DELTA, 0);
}

/** Works out the state at a position of the stretch from `start`, once no better offer for it can come. */
// @inline
export function arrive(start: i32, at: i32): void {
  const offer = bestOffer(at);
  const origin = originOf(at);
  copyState(stateAt(at), stateAt(origin));
  if (offerKind(offer) === LITERAL) applyLiteral(stateAt(at));
  else if (offerKind(offer) < LITERAL) applyMatch(stateAt(at), offerKind(offer), sourceOf(start, origin, offer));
  else applyResumed(start, origin, at);
}

// @inline
function writeOffer(start: i32, origin: i32, offer: u32): void {
  writeMatch(offerKind(offer), sourceOf(start, origin, offer), offerLength(offer));
}

/** Writes the items up to a position that was arrived at, whose state then opens the next stretch. */
export function writePath(start: i32, end: i32): void {
  let stops = 0;
  for (let at = end; at > 0; at = originOf(at)) set32(STOPS, stops++, at);
  for (let origin = 0; stops > 0; ) {
    const at = get32(STOPS, --stops);
    const offer = bestOffer(at);
    if (offerKind(offer) === LITERAL) {
      writeLiteral(start + origin);
    } else if (offerKind(offer) < LITERAL) {
      writeOffer(start, origin, offer);
    } else {
      const opener = get32(OPENERS, at);
      if (offerLength(opener) > 0) writeOffer(start, origin, opener);
      writeLiteral(start + origin + offerLength(opener));
      writeMatch(offerKind(offer) & DELTA, 0, offerLength(offer));
    }
    origin = at;
  }
  copyState(stateAt(0), stateAt(end));
}
