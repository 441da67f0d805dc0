"use strict";

async function unpack(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

// Puts a canvas where the figure's image was, under the coastline.
function replaceImage(slider, columns, rows) {
  const image = slider.querySelector("image");
  const figure = slider.querySelector("svg").viewBox.baseVal;
  const percent = (name, whole) => `${(100 * image.getAttribute(name)) / whole}%`;
  const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  Object.assign(canvas.style, {
    left: percent("x", figure.width),
    top: percent("y", figure.height),
    width: percent("width", figure.width),
    height: percent("height", figure.height),
  });
  slider.querySelector(".stage").prepend(canvas);
  image.remove();
  return canvas.getContext("2d");
}

async function start(slider) {
  const data = JSON.parse(slider.dataset.slider);
  const under = new Int32Array(await unpack(data.pixels));
  for (let pixel = 1; pixel < under.length; pixel++) under[pixel] += under[pixel - 1];
  const frames = new Uint8Array(await unpack(data.frames));
  const cells = frames.length / data.labels.length;
  const palette = new Uint32Array(Uint8Array.from(data.palette.flatMap((rgb) => [...rgb, 255])).buffer);

  const picture = new ImageData(data.columns, under.length / data.columns);
  const colours = new Uint32Array(picture.data.buffer);
  const context = replaceImage(slider, picture.width, picture.height);
  const [button, range, label] = slider.querySelector(".controls").children;
  const show = () => {
    const first = range.valueAsNumber * cells - 1;
    for (let pixel = 0; pixel < under.length; pixel++) {
      const rank = under[pixel] >> 2;
      colours[pixel] = palette[(rank && frames[first + rank]) || under[pixel] & 3];
    }
    context.putImageData(picture, 0, 0);
    label.textContent = data.labels[range.valueAsNumber];
  };
  const advance = () => {
    range.value = (range.valueAsNumber + 1) % data.labels.length;
    show();
  };
  let timer;
  range.addEventListener("input", show);
  button.addEventListener("click", () => {
    timer = timer ? clearInterval(timer) : setInterval(advance, 180);
    button.textContent = timer ? "Pause" : "Play";
  });
  button.disabled = range.disabled = false;
  show();
}

document.querySelectorAll(".slider").forEach(start);
