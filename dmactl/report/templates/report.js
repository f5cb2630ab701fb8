"use strict";
// A page from a disk may not fetch itself. So it loads a hidden copy, which only says when it was written.
const root = document.documentElement, own = root.dataset;
const PEEK_MS = 2500, PATIENCE_MS = 10000;
let touched = 0;

if (location.search === "?peek") {
  parent.postMessage({ written: own.written, edition: own.edition, state: own.state }, "*");
  window.stop();
} else {
  addEventListener("DOMContentLoaded", () => {
    document.querySelectorAll("[data-readouts]").forEach(readOut);
    document.querySelectorAll(".tips").forEach(giveTips);
    for (const kind of ["pointerdown", "keydown"]) addEventListener(kind, () => (touched = Date.now()));
    keepPlace();
    follow();
  });
}

// What outlasts a reload. A browser may forbid it.
function recall(key) {
  try { return JSON.parse(sessionStorage.getItem(location.pathname + key)); } catch { return null; }
}
function remember(key, value) {
  try { sessionStorage.setItem(location.pathname + key, JSON.stringify(value)); } catch {}
}

function keepPlace() {
  for (const details of document.querySelectorAll("details")) {
    details.open = recall(details.id);
    details.addEventListener("toggle", () => remember(details.id, details.open));
  }
  for (const table of document.querySelectorAll(".scroll")) {
    table.scrollLeft = recall("scroll");
    table.addEventListener("scroll", () => remember("scroll", table.scrollLeft));
  }
}

function follow() {
  const badge = document.getElementById("badge"), title = document.title;
  let written = own.written, frame = null, answered = 0;

  // This computer's clock may differ from the run's. A stamp that is seen to change shows by how much.
  function judge() {
    const quiet = (Date.now() - (recall("skew") ?? 0)) / 1000 - written;
    const silent = own.running === "yes" && quiet > own.silentAfter;
    root.classList.toggle("silent", silent);
    document.getElementById("silence").hidden = !silent;
    document.getElementById("quiet").textContent = quiet < 120 ? `${Math.round(quiet)} s` : `${Math.round(quiet / 60)} min`;
    badge.textContent = silent ? "silent" : own.state;
    document.title = silent ? title.replace(own.state, "silent") : title;
  }

  addEventListener("message", ({ source, data }) => {
    if (!frame || source !== frame.contentWindow) return;
    if (data.written !== written && Date.now() - answered < 2 * PEEK_MS) remember("skew", Date.now() - 1000 * data.written);
    [written, answered] = [data.written, Date.now()];
    frame.remove();
    frame = null;
    judge();
    const reading = Date.now() - touched < PATIENCE_MS;
    if (data.edition !== own.edition && (data.state !== own.state || !reading)) location.reload();
  });

  function peek() {
    if (frame) {  // no answer: the file is gone, or this viewer allows no frames
      frame.remove();
      judge();
      if (!answered && own.running === "yes" && !root.classList.contains("silent")) location.reload();
    }
    frame = Object.assign(document.createElement("iframe"), { hidden: true, src: `${location.href.split(/[?#]/)[0]}?peek` });
    document.body.append(frame);
  }

  judge();
  setInterval(peek, PEEK_MS);
}

function readOut(figure) {
  const chart = figure.querySelector("svg"), cursor = chart.querySelector(".cursor"), caption = figure.querySelector("figcaption");
  const points = figure.dataset.readouts.split("\n").map((line) => line.split("|"));
  let shown = points.length;

  function show(number) {
    shown = Math.max(0, Math.min(number, points.length - 1));
    for (const end of ["x1", "x2"]) cursor.setAttribute(end, `${100 * points[shown][0]}%`);
    caption.textContent = points[shown][1];
    figure.classList.add("read");
    touched = Date.now();
  }
  function point(event) {
    const box = chart.getBoundingClientRect(), share = (event.clientX - box.left) / box.width;
    const distances = points.map(([at]) => Math.abs(at - share));
    show(distances.indexOf(Math.min(...distances)));
  }
  for (const kind of ["pointermove", "pointerdown"]) chart.addEventListener(kind, point);
  figure.addEventListener("keydown", ({ key }) => {
    if (key === "ArrowLeft" || key === "ArrowRight") show(shown + (key === "ArrowLeft" ? -1 : 1));
  });
}

function giveTips(figure) {
  const dots = [...figure.querySelectorAll("[data-tip]")];
  function point({ clientX, clientY }) {
    const distances = dots.map((dot) => {
      const box = dot.getBoundingClientRect();
      return Math.hypot(box.left + box.width / 2 - clientX, box.top + box.height / 2 - clientY);
    });
    const nearest = dots[distances.indexOf(Math.min(...distances))];
    for (const dot of dots) dot.classList.toggle("chosen", dot === nearest);
    figure.querySelector("figcaption").textContent = nearest.dataset.tip;
    figure.classList.add("read");
    touched = Date.now();
  }
  for (const kind of ["pointermove", "pointerdown"]) figure.querySelector("svg").addEventListener(kind, point);
}
