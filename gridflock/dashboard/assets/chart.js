// A strip chart on a canvas: light enough to redraw each second on a phone.
import { clock, number } from "./dom.js";

const MARGIN = { left: 54, right: 6, top: 8, bottom: 22 };
const TIME_STEPS_S = [10, 15, 30, 60, 120, 300, 600, 900];

function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
}

// The stretches of a line that have values and no pause longer than `gap_s`, as lists of indices.
function stretches({ time_s, values, gap_s }) {
  const found = [[]];
  values.forEach((value, index) => {
    if (value === null || time_s[index] - time_s[index - 1] > gap_s) found.push([]);
    if (value !== null) found.at(-1).push(index);
  });
  return found.filter((indices) => indices.length);
}

// A line is { time_s, values, gap_s, color }. With `lows` it is a band, and with `steps` each value holds.
export function drawChart(canvas, { from_s, until_s, marks }, lines, centre, leastSpan) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  const color = (name) => style.getPropertyValue(name);
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `12px ${style.fontFamily}`;

  const known = lines.flatMap((line) => [...line.values, ...(line.lows ?? [])]).filter((value) => value !== null);
  const [least, most] = [Math.min(centre - leastSpan / 2, ...known), Math.max(centre + leastSpan / 2, ...known)];
  const step = roundStep((most - least) / 5);
  const [low, high] = [Math.floor(least / step + 1e-6), Math.ceil(most / step - 1e-6)];
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const x = (time_s) => left + ((right - left) * Math.max(0, time_s - from_s)) / (until_s - from_s);
  const y = (value) => bottom - ((bottom - top) * (value / step - low)) / (high - low);

  pen.fillStyle = color("--fault");
  for (const [start_s, end_s] of marks) pen.fillRect(x(start_s), top, x(end_s) - x(start_s), bottom - top);

  [pen.textAlign, pen.textBaseline] = ["right", "middle"];
  for (let tick = low; tick <= high; tick++) {
    pen.fillStyle = color("--rule");
    pen.fillRect(left, Math.round(y(tick * step)), right - left, 1);
    pen.fillStyle = color("--dim");
    pen.fillText(number(tick * step, Math.max(0, -Math.floor(Math.log10(step)))), left - 6, y(tick * step));
  }
  pen.textAlign = "center";
  const step_s = TIME_STEPS_S.find((s) => (s * (right - left)) / (until_s - from_s) >= 70) ?? TIME_STEPS_S.at(-1);
  for (let time_s = Math.ceil(from_s / step_s) * step_s; x(time_s) < right - 20; time_s += step_s) {
    pen.fillText(clock(time_s), x(time_s), bottom + 13);
  }

  [pen.lineWidth, pen.lineJoin] = [1.6, "round"];
  for (const line of lines) {
    pen.strokeStyle = pen.fillStyle = color(line.color);
    for (const indices of stretches(line)) {
      pen.beginPath();
      for (const index of indices) {
        if (line.steps && index > indices[0]) pen.lineTo(x(line.time_s[index]), y(line.values[index - 1]));
        pen.lineTo(x(line.time_s[index]), y(line.values[index]));
      }
      if (line.lows) {
        for (const index of indices.reverse()) pen.lineTo(x(line.time_s[index]), y(line.lows[index]));
        pen.fill();
      } else {
        pen.stroke();
      }
    }
  }
}
