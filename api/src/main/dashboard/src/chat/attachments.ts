import type { Attachment } from "./conversation";

const MAX_TEXT_BYTES = 1 << 20;
/** Every turn sends all of a chat's pictures, so a larger one is made smaller. */
const KEPT_PICTURE_BYTES = 1 << 20;
const LONGEST_SIDE = 2048;
const MAX_PDF_BYTES = 16 << 20;
const PICTURE_NAME = /\.(png|jpe?g|gif|webp|heic|heif|avif|bmp|tiff?)$/i;

export async function readAttachment(file: File): Promise<Attachment> {
  if ((await file.slice(0, 16).text()).trimStart().startsWith("%PDF-")) {
    if (file.size > MAX_PDF_BYTES) {
      throw new Error(`${file.name} is larger than the limit of 16 MiB for a PDF.`);
    }
    return { name: file.name, kind: "pdf", data: await asDataUrl(file) };
  }
  const isPicture = (file.type.startsWith("image/") && !file.type.includes("svg")) || PICTURE_NAME.test(file.name);
  return isPicture
    ? { name: file.name, kind: "picture", data: await pictureOf(file) }
    : { name: file.name, kind: "text", data: await textOf(file) };
}

async function pictureOf(file: File): Promise<string> {
  const picture = await createImageBitmap(file).catch(() => {
    throw new Error(`${file.name} is not a picture that this browser can read. Save it as PNG or JPEG.`);
  });
  if (file.size <= KEPT_PICTURE_BYTES && /^image\/(png|jpeg|gif|webp)$/.test(file.type)) {
    return asDataUrl(file);
  }
  const scale = Math.min(1, LONGEST_SIDE / Math.max(picture.width, picture.height));
  const canvas = new OffscreenCanvas(Math.ceil(picture.width * scale), Math.ceil(picture.height * scale));
  const context = canvas.getContext("2d");
  if (!context) {
    throw new Error(`${file.name} is too large for this browser.`);
  }
  context.fillStyle = "white";
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.drawImage(picture, 0, 0, canvas.width, canvas.height);
  return asDataUrl(await canvas.convertToBlob({ type: "image/jpeg", quality: 0.9 }));
}

function asDataUrl(blob: Blob): Promise<string> {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result as string);
    reader.onerror = () => reject(new Error("The file could not be read."));
    reader.readAsDataURL(blob);
  });
}

async function textOf(file: File): Promise<string> {
  if (file.size > MAX_TEXT_BYTES) {
    throw new Error(`${file.name} is neither a picture nor a PDF, and text files are limited to 1 MiB.`);
  }
  const text = decoded(new Uint8Array(await file.arrayBuffer()));
  if (text.includes("\0")) {
    throw new Error(`${file.name} is not a picture, a PDF or text.`);
  }
  return text.replaceAll("\r\n", "\n");
}

/** Windows saves text as UTF-16, or in its own code page. */
function decoded(bytes: Uint8Array): string {
  const marked = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.slice(0, 2).join()];
  try {
    return new TextDecoder(marked ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}
